import shutil
import textwrap

import pytest


@pytest.fixture
def faults(tmp_path, root):
    """The folders and files that mislead a tool, copied to where a user would have them."""
    shutil.copytree(root / "tests/cases/faults", tmp_path, dirs_exist_ok=True)
    return tmp_path


@pytest.fixture
def rule(tmp_path):
    """Writes a mechanism that is sound if `factor` comes to 1, and returns its name."""

    def write(folder, head, factor, **files):
        for name, text in files.items():
            (file := tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            file.write_text(text)
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / "mech.py").write_text(
            textwrap.dedent(f"""
                from mechanisms import Claim, Laplace, Mechanism
                {head}

                class Mine(Mechanism):
                    def claim(self, delta):
                        return Claim(epsilon=1.0, iterations=20)

                    def iterate(self, run):
                        {factor}
                        x, noise = run.start, Laplace(factor * run.delta)
                        while True:
                            x = run.mix(run.broadcast("x", x - 0.05 * run.gradient(x), noise))
                            yield x
            """)
        )
        return f"{tmp_path / folder / 'mech.py'}:Mine"

    return write
