import re
from pathlib import Path

import pytest


@pytest.mark.parametrize("name", ["latent-models.md", "fields.md"])
@pytest.mark.filterwarnings("error::gmrfinla.FitWarning")
def test_the_manual_runs(name):
    page = (Path(__file__).parents[2] / "docs" / name).read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
