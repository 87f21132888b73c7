import numpy as np
import pytest

import d2dcache as d
from tests.support import contacts_of, write

# Device 1 passes device 0 at 10 m/s, and is within 20 m of it from 3 s to 7 s.
PASSING = [("0", "1", 3, 7)]
SUMO = """<?xml version="1.0"?><!-- <vehicle id="no"/> --><fcd-export>
<timestep time="0.00"><vehicle id="0" x="0" y="0"/><person id="1" x="-50" y="0"/></timestep>
<timestep time="00:00:10"><vehicle id="0" x="0" y="0"/><person id="1" x="50" y="0"/></timestep>
</fcd-export>"""


@pytest.mark.parametrize(
    "text",
    [
        "Y;X;id;time\n0;0;0;0\n0;50;1;10\n0;0;0;10\n0;-50;1;0\n",
        "id,t,x (km),y (km)\n0,0,0,0\n1,10,0.05,0\n0,10,0,0\n1,0,-0.05,0\n",
        "0.0 10.0 -50 50 0 0\n0 0 0 0\n0 1 -50 0\n10 0 0 0\n10 1 50 0\n",
        "0.0 0.0 0.0 10.0 0.0 0.0\n0.0 -50.0 0.0 5.0 0.0 0.0 10.0 50.0 0.0\n",
        SUMO,
    ],
)
def test_positions_in_every_layout(tmp_path, text):
    path = write(tmp_path / "p", text)
    assert contacts_of(d.contacts_from(path, range=20)) == PASSING
    with pytest.raises(d.InputError, match="--range"):
        d.contacts_from(path)


def test_a_folder_of_degrees_across_the_date_line(tmp_path):
    degrees = 50 / (111_195.08 * np.cos(np.radians(60)))
    write(tmp_path / "0.txt", "60.0 180.0 0 1700000000\n60.0 180.0 1 1700000010\n")
    write(
        tmp_path / "1.txt",
        f"60.0 {degrees - 180} 0 1700000010\n60.0 {180 - degrees} 0 1700000000\n",
    )
    write(tmp_path / "_index.txt", "<cab/>")
    ((a, b, start, end),) = contacts_of(d.contacts_from(tmp_path, range="20m"))
    assert (a, b, start - 1.7e9, end - 1.7e9) == pytest.approx(PASSING[0], abs=1e-3)


def test_long_gaps_are_not_interpolated():
    fixes = {"id": [1] * 4 + [2] * 4, "time": [0, 10, 5000, 5010] * 2, "x": [0] * 8, "y": [0] * 8}
    assert len(d.contacts_from(fixes, range=1)) == 2
    assert len(d.contacts_from(fixes, range=1, max_gap="2h")) == 1


def test_association_logs(tmp_path):
    text = "MAC,Access Point,Start,End\nu,hall,0,50\nv,hall,30,90\nw,lab,0,99\nu,lab,60,70\n"
    trace = d.contacts_from(write(tmp_path / "log", text))
    assert contacts_of(trace) == [("u", "v", 30, 50), ("u", "w", 60, 70)]


def test_xml_entities_are_not_expanded(tmp_path):
    text = SUMO.replace("<fcd-export>", '<!DOCTYPE a [<!ENTITY e "0">]><fcd-export>').replace(
        '"0"', '"&e;"'
    )
    with pytest.raises(d.InputError, match="entities are not accepted"):
        d.contacts_from(write(tmp_path / "p", text), range=20)


def test_a_bonnmotion_node_stays_at_its_last_waypoint(tmp_path):
    text = "0.0 0.0 0.0\n0.0 -50.0 0.0 5.0 0.0 0.0 10.0 50.0 0.0\n"
    assert contacts_of(d.contacts_from(write(tmp_path / "p", text), range=20)) == PASSING


def test_a_folders_files_may_name_their_own_devices(tmp_path):
    write(tmp_path / "monday.csv", "id,time,x,y\n0,0,0,0\n1,0,-50,0\n")
    write(tmp_path / "tuesday.csv", "id,time,x,y\n1,10,50,0\n0,10,0,0\n")
    assert contacts_of(d.contacts_from(tmp_path, range=20)) == PASSING
