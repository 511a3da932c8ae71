from windmesh_cli.setup.ports import free_ports


def test_a_port_that_is_not_yet_in_use_is_not_handed_out_again():
    assert len({next(free_ports()) for _ in range(500)}) == 500
