"""Simulations of real boards' media graphs, each in the state that it has after booting."""

from board_entities import (
    BRIDGE,
    FORMATTER,
    SCALER,
    UNKNOWN,
    HdmiBridge,
    Isp,
    Resizer,
    Routed,
    Sensor,
    Subdev,
    Unchecked,
    Video,
)
from board_graph import Board

OV5647_MODES = {(640, 480): 1852, (1296, 972): 1896, (1920, 1080): 2416, (2592, 1944): 2844}


def pi4():
    """A Raspberry Pi 4 with the vendor's kernel and an OV5647, linked straight to the video node."""
    sensor = Sensor("ov5647 10-0036", "SGBRG10_1X10", OV5647_MODES)
    return Board("unicam", [sensor, Video("unicam-image")], {(sensor.name, 0, "unicam-image", 0): 3})


def pi4_mainline():
    """A Raspberry Pi 4 with the mainline unicam driver, which has routes, and an HDMI bridge."""
    bridge = HdmiBridge("tc358743 5-000f", (640, 480, 59), (1280, 720, 60))
    receiver = Routed("unicam", "ioo", ("UYVY8_1X16", 640, 480), [(0, 0, 1, 0, 1)])
    links = [
        (bridge.name, 0, "unicam", 0),
        ("unicam", 1, "unicam-image", 0),
        ("unicam", 2, "unicam-embedded", 0),
    ]
    nodes = Video("unicam-image"), Video("unicam-embedded", "data")
    return Board("unicam", [receiver, bridge, *nodes], dict.fromkeys(links, 3))


def pi5():
    """A Raspberry Pi 5 with an HDMI bridge. No link to a video node is enabled yet."""
    bridge = HdmiBridge("tc358743 4-000f", (640, 480, 59), (1920, 1080, 24))
    data, fixed = ("unknown", 8192, 1), ("FIXED", 8192, 1)
    receiver = Unchecked("csi2", UNKNOWN, "iiiioooo", ("SRGGB10_1X10", 640, 480), {1: data, 5: data})
    front = Unchecked("pisp-fe", UNKNOWN, "iiooo", ("SRGGB16_1X16", 640, 480), {1: fixed, 4: fixed})
    ends = {
        "csi2_ch0": ("csi2", 4),
        "embedded": ("csi2", 5),
        "csi2_ch2": ("csi2", 6),
        "csi2_ch3": ("csi2", 7),
    }
    ends |= {"fe_image0": ("pisp-fe", 2), "fe_image1": ("pisp-fe", 3), "fe_stats": ("pisp-fe", 4)}
    nodes = [Video(f"rp1-cfe-{n}", "data" if n in ("embedded", "fe_stats") else "picture") for n in ends]
    links = {(bridge.name, 0, "csi2", 0): 3} | {(*end, f"rp1-cfe-{name}", 0): 0 for name, end in ends.items()}
    links |= {("csi2", pad, "pisp-fe", 0): 0 for pad in (4, 6, 7)} | {
        ("rp1-cfe-fe_config", 0, "pisp-fe", 1): 0
    }
    return Board(
        "rp1-cfe", [receiver, front, bridge, *nodes, Video("rp1-cfe-fe_config", "parameters")], links
    )


def camss(bound=True):
    """Qualcomm's CAMSS, whose receivers and DMA engines can all be cross-linked. `bound` adds the sensor."""
    usual, five = ("UYVY8_1X16", 1920, 1080), range(5)
    entities = [Subdev(f"msm_csiphy{n}", FORMATTER, "io", usual) for n in five]
    entities += [Subdev(f"msm_csid{n}", FORMATTER, "ioooo", usual) for n in five]
    links = {(f"msm_csiphy{a}", 1, f"msm_csid{b}", 0): 0 for a in five for b in five}
    for vfe in five:
        for line in range(3):
            rdi, node = f"msm_vfe{vfe}_rdi{line}", f"msm_vfe{vfe}_video{line}"
            entities += [Subdev(rdi, FORMATTER, "io", usual), Video(node)]
            links |= {(rdi, 1, node, 0): 3} | {(f"msm_csid{n}", 1 + line, rdi, 0): 0 for n in five}
    if bound:
        entities.append(Sensor("s5kjn1 8-0056", "SGBRG10_1X10", {(2040, 1536): 4584, (4096, 3072): 4584}))
        links["s5kjn1 8-0056", 0, "msm_csiphy2", 0] = 3
    return Board("qcom-camss", entities, links)


def rkisp1():
    """Rockchip's ISP with an OV4689, two resizers, and nodes for parameters and statistics."""
    yuv, bayer, data = ("YUYV8_2X8", 800, 600), ("SRGGB10_1X10", 800, 600), ("METADATA_FIXED", 0, 0)
    entities = [Isp("rkisp1_isp", FORMATTER, "iioo", yuv, {0: bayer, 1: data, 3: data}, crops=(0, 2))]
    links = {("ov4689 1-0036", 0, "rkisp1_csi", 0): 0, ("rkisp1_csi", 1, "rkisp1_isp", 0): 1}
    links |= {("rkisp1_params", 0, "rkisp1_isp", 1): 3, ("rkisp1_isp", 3, "rkisp1_stats", 0): 3}
    for branch in ("mainpath", "selfpath"):
        resizer = f"rkisp1_resizer_{branch}"
        entities += [Resizer(resizer, SCALER, "io", yuv, crops=(0,)), Video(f"rkisp1_{branch}")]
        links |= {("rkisp1_isp", 2, resizer, 0): 1, (resizer, 1, f"rkisp1_{branch}", 0): 3}
    entities += [Video("rkisp1_stats", "data"), Video("rkisp1_params", "parameters")]
    entities += [
        Subdev("rkisp1_csi", BRIDGE, "io", bayer),
        Sensor("ov4689 1-0036", "SBGGR10_1X10", {(2688, 1520): 10296}),
    ]
    return Board("rkisp1", entities, links)


def crossbar():
    """Two sensors and two video nodes on one crossbar switch, as on an i.MX8."""
    sensors = [Sensor(f"ov5647 {n}-0036", "SGBRG10_1X10", OV5647_MODES) for n in (1, 2)]
    switch = Routed("crossbar", "iioo", ("UYVY8_1X16", 1920, 1080), [(0, 0, 2, 0, 1), (1, 0, 3, 0, 1)])
    links = {(s.name, 0, "crossbar", n): 3 for n, s in enumerate(sensors)}
    links |= {("crossbar", 2 + n, f"capture{n}", 0): 3 for n in (0, 1)}
    return Board("other", [*sensors, switch, Video("capture0"), Video("capture1")], links)
