"""How long a short command keeps a user waiting, beside its imports."""

from functools import partial

from measuring import fastest
from sources import ROOT, compiled, privaudit, python

if __name__ == "__main__":
    compiled(ROOT)
    short = partial(privaudit, ROOT, "verify algorithm1 --iterations 20 --no-report")
    imports = partial(python, "import numpy, scipy.sparse, pydantic, typer, rich", ROOT)
    taken = fastest({"short": short, "imports": imports}, 7)
    print(
        f"A short verify: {taken['short']:.2f} s, {taken['short'] / taken['imports']:.1f}× imports"
    )
