import pytest

from proxfed import InputError
from proxfed.client import cell_limit
from tests.data.saving import patients, save
from tests.support import train


def test_the_limit_on_cells_is_for_all_clients_of_a_process(tmp_path, monkeypatch):
    sites = {name: save(patients(20, seed), tmp_path / name) for seed, name in enumerate("abc")}
    keys = {"data": {"sites": sites}, "stop": {"rounds": 1}}
    monkeypatch.setattr(cell_limit, "MOST_CELLS", 60 * 5)
    train(keys)
    monkeypatch.setattr(cell_limit, "MOST_CELLS", 60 * 5 - 1)
    with pytest.raises(InputError, match="the 60 rows of the 3 clients in one process have 5 columns"):
        train(keys)
