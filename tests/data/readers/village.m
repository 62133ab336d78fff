function mpc = village
% A made-up 20 kV feeder behind a transformer, in ohms and kW.
mpc.version = '2';
mpc.baseMVA = 10;

%   bus type Pd   Qd  Gs Bs  area Vm Va  kV  zone Vmax Vmin
mpc.bus = [
    10  3    0    0   0  0   1    1  30  110 1    1.1  0.9;
    20  1    0    0   0  0.3 1    1  0   20  1    1.05 0.95;
    30  1    1500 400 0  0   1    1  0   20  1    1.05 0.95;
    40  2    250  -50 0  0   1    1  0   20  1    1.06 0.94;
];

%   bus Pg  Qg   Qmax Qmin Vg   mBase on Pmax Pmin
mpc.gen = [
    10  0   0    99   -99  1.02 10    1  99   -99;
    30  9   9    9    -9   1    10    0  9    0;
    30  0.5 0.1  0.3  -0.2 1.5  10    1  2    0;
    40  1   0.25 0.6  -0.6 1.01 10    1  1.5  0.5;
];

%   from to r   x   b     rateA B C tap  shift on angmin angmax
mpc.branch = [
    10   20 0.2 4   0     25    0 0 0.98 150   1  -360   360;
    20   30 2   1.2 0.002 6     0 0 0    0     1  -20    30;
    30   40 4   2   0     0     0 0 0    0     1  0      0;
    20   40 8   4   0     3     0 0 0    0     0  -360   360;
];

mpc.gencost = [
    2 0 0 3 0  20 0;
    2 0 0 3 0  99 0;
    2 0 0 3 4  30 7;
    2 0 0 2 -5 1  0;
];

mpc.bus_name = {
    'Grid';
    'Station';
    'Mill';
    'Farm';
};

define_constants;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, [BR_R BR_X]) / (20^2 / mpc.baseMVA);
mpc.bus(:, [PD QD]) = mpc.bus(:, [PD QD]) / 1e3;
