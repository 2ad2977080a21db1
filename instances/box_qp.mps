NAME box_qp_8_0.5_0
ROWS
 N  obj
COLUMNS
    x0        obj       35
    x1        obj       14
    x2        obj       1
    x3        obj       -23
    x4        obj       -19
    x5        obj       -46
    x6        obj       -43
    x7        obj       -49
RHS
BOUNDS
 UP BOUND     x0        1
 UP BOUND     x1        1
 UP BOUND     x2        1
 UP BOUND     x3        1
 UP BOUND     x4        1
 UP BOUND     x5        1
 UP BOUND     x6        1
 UP BOUND     x7        1
QMATRIX
    x0        x0        -66
    x0        x3        42
    x0        x5        11
    x0        x7        23
    x1        x2        6
    x1        x4        -22
    x1        x7        -50
    x2        x1        6
    x2        x2        10
    x2        x3        -47
    x2        x4        27
    x2        x6        35
    x2        x7        -33
    x3        x0        42
    x3        x2        -47
    x3        x4        -42
    x3        x6        -2
    x4        x1        -22
    x4        x2        27
    x4        x3        -42
    x4        x4        -100
    x4        x6        3
    x4        x7        15
    x5        x0        11
    x5        x5        100
    x6        x2        35
    x6        x3        -2
    x6        x4        3
    x7        x0        23
    x7        x1        -50
    x7        x2        -33
    x7        x4        15
ENDATA
