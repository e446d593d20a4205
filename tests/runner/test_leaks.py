import psutil

import proxfed


def test_twenty_runs_leave_no_thread_or_open_file(tmp_path):
    keys = {
        "data": {"synthetic": "quadratics", "dimension": 3},
        "stop": {"rounds": 3},
        "runtime": {"backend": "inprocess"},
    }
    process, held = psutil.Process(), []
    for number in range(20):
        proxfed.run(keys, out=tmp_path / str(number) if number % 5 == 0 else None)
        held.append((process.num_threads(), process.num_fds()))
    assert all(late <= early for early, late in zip(held[0], held[-1], strict=True))
