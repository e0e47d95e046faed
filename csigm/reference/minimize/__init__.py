"""The method behind `minimize` for exact and inexact oracles. `method` joins the parts."""
