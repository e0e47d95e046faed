"""The manual's PyTorch and JAX examples, which are fenced as `py` so that the plain tests leave them out."""

import re
from pathlib import Path

import pytest
import torch

PAGE = (Path(__file__).parents[2] / "docs" / "ecosystem.md").read_text(encoding="utf-8")
TORCH_EXAMPLE, JAX_EXAMPLE = re.findall(r"```py\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("example", [TORCH_EXAMPLE, JAX_EXAMPLE], ids=["torch", "jax"])
def test_the_example_meets_its_own_assertion(example):
    torch.manual_seed(0)
    assert "assert" in example
    exec(example, {})
