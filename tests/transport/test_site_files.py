"""What the server hears of a site's file that is in doubt."""

from tests.federation import Federation


def test_a_doubt_reaches_the_server_without_its_cells_and_measurements_stay(launch):
    def saved(name, cells):
        rows = (f"{20 + 7 * row % 31},{cells[row % len(cells)]},{row % 5 // 3}" for row in range(36))
        (launch.folder / name).write_text("\n".join(["age,x,y", *rows]))
        return launch.folder / name

    federation = Federation(launch, {"stop": {"rounds": 1}}, tls=False, files={"a": saved("a.csv", ["0117", "117"])})
    server = federation.serve()
    measured = saved("lab.csv", ["<0.5"] * 24 + [f"{value}.25" for value in range(12)])
    refused = federation.join("a", "--data", measured)
    assert refused.wait() == 2
    assert "beside '<0.5'" in refused.stderr
    site = federation.join("a")
    assert (site.wait(), server.wait()) == (0, 0)
    assert all("'x' has numbers with leading zeros" in " ".join(each.stderr.split()) for each in (site, server))
    assert "<0.5" not in server.stdout + server.stderr
