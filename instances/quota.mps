* A regulator sets a quota. A plant, the follower in quota.aux, then earns the most
* that it can from a clean and a dirty process, within the quota and its capacity.
* The regulator gains 3 for each unit made and loses 4 for each unit of quota.
NAME quota
OBJSENSE
    MAX
ROWS
 N  welfare
 L  emission
 L  capacity
 G  demand
COLUMNS
    quota     welfare   -4        emission  -1
    clean     welfare   3         emission  0.5
    clean     capacity  2         demand    1
    dirty     welfare   3         emission  2
    dirty     capacity  1         demand    1
RHS
    RHS       capacity  12        demand    7
BOUNDS
 UP BOUND     quota     20
ENDATA
