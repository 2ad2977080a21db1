"""A small file of each format, and the model that it means, built without a reader."""

import math

import numpy as np

import mipcallbacks as mc

inf = math.inf

LP = """\
\\ Problem name: shop
Maximize
 profit: 3 cafe + 2.5 tea - lot + 1.5e+00 open + [ - 2 cafe ^ 2 + cafe * tea ] / 2 + 4
Subject To
 room: cafe + 2 tea <= 12.5
 mix: -1 <= cafe - tea <= 3
 oven: - lot + [ tea ^ 2 ] <= 9
 shut: open = 0 -> cafe + tea <= 1
Bounds
 cafe <= 6
 -2 <= tea <= 5
 2 <= lot <= 8
Binaries
 open
Generals
 tea
Semi-Continuous
 lot
SOS
 one: S1:: cafe:1 lot:2
End
"""

MPS = """\
NAME shop
OBJSENSE
    MAX
ROWS
 N  profit
 L  room
 G  mix
 L  oven
 L  shut
COLUMNS
    cafe  profit  3  room  1
    cafe  mix  1  shut  1
    M1  'MARKER'  'INTORG'
    tea  profit  2.5  room  2
    tea  mix  -1  shut  1
    M2  'MARKER'  'INTEND'
    lot  profit  -1  oven  -1
    open  profit  1.5e+00
RHS
    B  profit  -4  room  12.5
    B  mix  -1  oven  9
    B  shut  1
RANGES
    R  mix  4
BOUNDS
 UP D  cafe  6
 LO D  tea  -2
 UP D  tea  5
 LO D  lot  2
 SC D  lot  8
 BV D  open
SOS
 S1 one
    cafe  1
    lot  2
QUADOBJ
    cafe  cafe  -2
    cafe  tea  0.5
QCMATRIX oven
    tea  tea  1
INDICATORS
 IF shut  open  0
ENDATA
"""


def shop():
    model = mc.Model(
        [3, 2.5, -1, 1.5],
        [[1, 2, 0, 0], [1, -1, 0, 0]],
        [-inf, -1],
        [12.5, 3],
        [0, -2, 2, 0],
        [6, 5, 8, 1],
        [0, 1, 0, 1],
        "max",
        offset=4,
        semicontinuous=[0, 0, 1, 0],
        names=["cafe", "tea", "lot", "open"],
    )
    model.set_quadratic_objective({(0, 0): -1, (0, 1): 0.5})
    model.add_quadratic_row({(1, 1): 1}, {2: -1}, ub=9)
    model.add_indicator(3, {0: 1, 1: 1}, ub=1, value=0)
    model.add_sos(1, [0, 2])
    return model


CBF = """\
VER
3

OBJSENSE
MIN

VAR
2 1
F 2

INT
1
1

PSDCON
1
2

CON
1 1
L+ 1

OBJACOORD
2
0 1
1 0.25

ACOORD
2
0 0 1
0 1 2

BCOORD
1
0 -1.5e+00

HCOORD
2
0 0 0 0 1
0 1 1 0 1

DCOORD
1
0 1 1 12.5
"""

SDPA = """\
2
2
2 -1
1 0.25
0 1 2 2 -12.5
0 2 1 1 1.5e+00
1 1 1 1 1
1 2 1 1 1
2 1 1 2 1
2 2 1 1 2
*INTEGER
*2
"""


def parabola():
    model = mc.Model([1, 0.25], [[1, 2]], 1.5, lb=-inf, integer=[0, 1])
    model.add_psd(np.diag([0, 12.5]), [np.diag([1, 0]), [[0, 1], [1, 0]]])
    return model


LPCC = """\
[1,2,1]
[1.5e+00]
[2,-1]
[12.5]
[-3,4]
[[1,1,1],[0],[1],[0],[2]]
[[1,2,2],[0],[2],[0,1],[1,3]]
[[2,1,1],[0,1],[1,0],[0],[1]]
[[2,2,3],[0,2],[2,1],[0,1,1],[2,-1,-2]]
"""


def pairs():
    A = [[2, 1, 3, 0, 0], [-1, -2, 1, 1, 0], [0, 0, 2, 0, 1]]
    model = mc.Model([1.5, 2, -1, 0, 0], A, [12.5, -3, 4], [inf, -3, 4])
    model.add_complementarity([1, 2], [3, 4])
    return model


AUX = """\
N 2
M 1
LC 0
LC 1
LR 1
LO 1.5e+00
LO 12.5
OS -1
"""


def game():
    model = shop()
    model.set_follower([0, 1], [1], [1.5, 12.5], "max")
    return model


#: extension -> (text, its model, the mark of a comment)
SAMPLES = {
    ".lp": (LP, shop, "\\"),
    ".mps": (MPS, shop, "*"),
    ".cbf": (CBF, parabola, "#"),
    ".dat-s": (SDPA, parabola, '"'),
    ".lpcc": (LPCC, pairs, "#"),
    ".aux": (AUX, game, "#"),
}
