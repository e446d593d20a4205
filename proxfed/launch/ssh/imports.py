"""What a config imports besides proxfed. As a program, it tries those imports for the preflight."""

import pickle
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from proxfed.user_code import UserCode

if TYPE_CHECKING:
    from proxfed.launch.job import Job

# A large library on a shared file system is slow to import for the first time.
IMPORT_SECONDS = 300.0


@dataclass(frozen=True)
class RunImports:
    torch: bool
    code: UserCode

    @classmethod
    def of(cls, job: "Job") -> Self:
        return cls(bool(job.plan.config.model.network_key), job.plan.code)

    def __bool__(self) -> bool:
        return bool(self.torch or self.code.sources or self.code.ready)

    def problem(self) -> str | None:
        """Why a worker could not start here. It loads the code as one would, and so finds indirect imports too."""
        remedy = f"install what is missing for {sys.executable} there"
        try:
            if self.torch:
                import torch  # noqa: F401
        except Exception as error:
            return f"it cannot import PyTorch ({error}); set `install: true` in a cluster file, or {remedy}"
        try:
            for reference in self.code.sources:
                self.code.load(reference, object)
        except Exception as error:
            return f"it cannot load {' '.join(str(error).split())}; {remedy}"
        return None


def main() -> None:
    """Takes a pickled `RunImports` on standard input. The last line of standard error says why it fails."""
    sys.exit(pickle.load(sys.stdin.buffer).problem())


if __name__ == "__main__":
    main()
