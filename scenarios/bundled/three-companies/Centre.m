function mpc = Centre
% Centre's own model of an invented grid, on a base of 1,000 MVA. Buses 4 and 5 stand for its neighbours.
% The generators' outputs are the market's schedule for the evening peak.

mpc.version = '2';
mpc.baseMVA = 1000;

mpc.bus = [
% bus_i  type   Pd  Qd  Gs  Bs  area  Vm  Va  baseKV  zone  Vmax  Vmin
      1     1   90  25   0   0     1   1   0     230     1  1.06  0.94;
      2     3   30  10   0   0     1   1   0     230     1  1.06  0.94;
      3     2   80  22   0   0     1   1   0     230     1  1.06  0.94;
      4     2    0   0   0   0     1   1   0     230     1  1.10  0.90;
      5     1  160   0   0   0     1   1   0     230     1  1.10  0.90;
];
mpc.bus_name = {'Ford'; 'Pit'; 'Mill'; 'To North'; 'To South'};

mpc.gen = [
% bus   Pg  Qg  Qmax  Qmin    Vg  mBase  status  Pmax  Pmin  Pc1  Pc2  Qc1min  Qc1max  Qc2min  Qc2max  ramp_agc  ramp_10  ramp_30  ramp_q  apf
    2  245   0   150  -150  1.03    100       1   300    40    0    0       0       0       0       0         0        0       15       0    0;
    3    0   0    60   -60  1.02    100       1   100     0    0    0       0       0       0       0         0        0        0       0    0;
    4  120   0    99   -99  1.02    100       1   120   120    0    0       0       0       0       0         0        0        0       0    0;
];
mpc.gen_name = {'Coal'; 'Centre gas'; 'Import'};

mpc.gencost = [
% model  startup  shutdown  n    c2  c1  c0
      2        0         0  3  0.02  20   0;
      2        0         0  3  0.08  44   0;
      2        0         0  3     0   0   0;
];

mpc.branch = [
% fbus  tbus     r    x      b  rateA  rateB  rateC  ratio  angle  status  angmin  angmax
     1     2  0.05  0.4  0.004    300      0      0      0      0       1    -360     360;
     1     3  0.06  0.5  0.004    300      0      0      0      0       1    -360     360;
     2     3  0.05  0.4  0.004    300      0      0      0      0       1    -360     360;
     1     4  0.10  0.8  0.008    200      0      0      0      0       1    -360     360;
     3     5  0.10  0.8  0.008    150      0      0      0      0       1    -360     360;
];
