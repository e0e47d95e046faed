"""The compiled modules, built from src/. They trust their arguments: Python has checked them."""
