"""The names of MATPOWER's columns, and the functions that give them to a case file."""

from __future__ import annotations


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


BUS_TYPES = _numbered("PQ PV REF NONE")
COST_MODELS = _numbered("PW_LINEAR POLYNOMIAL")

# Each table lists its names in the order in which its idx_ function returns them. For branches
# and generators that is not the order of the columns.
COLUMNS = {
    "bus": (
        _numbered("BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN")
        | _numbered("LAM_P LAM_Q MU_VMAX MU_VMIN", 14)
    ),
    "branch": (
        _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
        | _numbered("PF QF PT QT MU_SF MU_ST", 14)
        | _numbered("ANGMIN ANGMAX", 12)
        | _numbered("MU_ANGMIN MU_ANGMAX", 20)
    ),
    "gen": (
        _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
        | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
        | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11)
    ),
    "gencost": _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
}

INDEX_FUNCTIONS = {
    "idx_bus": BUS_TYPES | COLUMNS["bus"],
    "idx_brch": COLUMNS["branch"],
    "idx_gen": COLUMNS["gen"],
    "idx_cost": COST_MODELS | COLUMNS["gencost"],
}
