"""`fusion.kernel` as a short sum of products: each a profile in r times a table of two sizes."""

import math

import numpy as np

from ...model import Model
from ...model.interactions import kernel_of
from ...model.sizes import size_range

_RINGS, _RINGS_TRIED = 4096, 512
_MOST_PRODUCTS = 16
_NEGLIGIBLE = 1e-4  # of the kernel, for the pair of sizes that is missed most


def separated(model: Model, sizes: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the kernel's reach in µm, profiles by equal ring and product, and their tables.

    The tables are in 1/s, by product and the two classes. Whatever is left out has no part in the
    kernel's integral over the plane, for any two sizes.
    """
    formula, (left, bottom, right, top) = kernel_of(model), model.cell.cytosol.bounds
    assert formula is not None
    reach = min(model.fusion.radius, math.hypot(right - left, top - bottom))
    sizes, of_sizes = sizes.clip(*size_range(model)), bool(formula.names - {"r"})
    rings = _RINGS_TRIED if of_sizes else _RINGS
    r, own = reach * (np.arange(rings) + 0.5) / rings, sizes[: None if of_sizes else 1]
    variables = {"r": r[:, None, None], "size": own[:, None], "other_size": own}
    values = (formula.evaluate(variables) + np.zeros((rings, len(own), len(own)))).reshape(
        rings, -1
    )
    weight = np.sqrt(r)[:, None]
    weighted = weight * np.nan_to_num(values, posinf=0, neginf=0).clip(0)
    lengths = np.linalg.norm(weighted, axis=0) + 1e-300
    left_over, basis = weighted / lengths, np.empty((rings, 0))
    while (missed := np.linalg.norm(left_over, axis=0)).max() > _NEGLIGIBLE or not basis.size:
        if (count := basis.shape[1]) == _MOST_PRODUCTS:
            break
        # The pair of sizes that is missed most gives the next profile. The last one is even.
        new = (
            weight[:, 0]
            if count == _MOST_PRODUCTS - 1 or not missed.any()
            else left_over[:, missed.argmax()]
        )
        new = new - basis @ (new @ basis)
        basis = np.column_stack([basis, new / (np.linalg.norm(new) + 1e-300)])
        left_over = left_over - np.outer(basis[:, -1], basis[:, -1] @ left_over)
    tables = (basis.T @ weighted).reshape(-1, len(own), len(own))
    return reach, basis / weight, tables + np.zeros((len(sizes),) * 2)
