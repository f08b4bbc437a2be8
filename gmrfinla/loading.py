"""`load`: a fit or a mesh from its file."""

import os
from collections.abc import Mapping
from typing import Any

from gmrfinla.archive import damaged, read_archive
from gmrfinla.errors import InputError
from gmrfinla.results.files.codec import build_mesh
from gmrfinla.results.files.fits import restore_fit
from gmrfinla.results.fit import Fit


def load(path: str | os.PathLike[str], env: Mapping[str, Any] | None = None) -> Any:
    """Reopen what `Fit.save` or `Mesh.save` wrote. No code in the file is run.

    If the model used a function of yours, the summaries open without it. To predict or sample, give it by name:
    `load(path, env={"my_function": my_function})`.
    """
    kind, content = read_archive(path)
    try:
        if kind == "mesh":
            return build_mesh(content["class"], content["parts"])
        ours = {one.__name__: one for one in Fit.__subclasses__() if one.__module__.startswith("gmrfinla.")}
        fit = object.__new__(ours.get(content["class"], Fit))
        restore_fit(fit, content, env or {}, path)
    except InputError:
        raise
    except Exception:  # the manifest is JSON, but not what we write
        raise damaged(path) from None
    return fit
