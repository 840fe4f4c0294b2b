"""The thesis's figures, for MCAR and then MARr at 30, 50 and 80%. A dash is illegible."""

LEVELS = {"Table 6.2": 95, "Table 6.3": 75}

_DISTANCES = {
    "PC, distance": "0.62 0.61 0.61 0.59 0.57 0.56",
    "SMC-FCS, distance": "0.62 0.61 0.64 0.59 0.58 0.56",
    "PMM, distance": "0.68 0.67 0.65 0.64 0.62 0.61",
}
ONE_DATA_SET = {
    "Table 6.1": {
        "linear, coverage 75%": "0.76 0.72 0.77 0.75 0.76 0.80",
        "linear, coverage 95%": "0.96 0.96 0.95 0.95 0.95 0.96",
        "quadratic, coverage 75%": "0.75 0.76 0.78 0.74 0.73 0.77",
        "quadratic, coverage 95%": "0.93 0.94 0.94 0.94 0.95 0.92",
        "linear, distance": "2.41 2.44 2.25 2.28 2.21 1.80",
        "quadratic, distance": "0.79 0.77 0.87 0.80 0.81 0.83",
        "linear, width 75%": "6.64 6.61 6.53 6.26 6.30 5.43",
        "linear, width 95%": "11.32 11.27 11.13 10.66 10.73 9.25",
        "quadratic, width 75%": "2.27 2.25 2.51 2.31 2.30 2.38",
        "quadratic, width 95%": "3.87 3.83 4.28 3.94 3.91 4.05",
    },
    "Table 6.2": {
        "PC, coverage": "0.94 0.94 0.96 0.94 0.93 0.93",
        "SMC-FCS, coverage": "0.94 0.93 0.94 - 0.94 -",
        "PMM, coverage": "0.91 - 0.91 0.89 0.89 0.93",
        **_DISTANCES,
        "PC, width": "3.02 3.03 3.06 2.93 2.74 2.61",
        "SMC-FCS, width": "3.10 3.06 - - 2.70 -",
        "PMM, width": "3.03 2.97 - 2.84 2.68 2.69",
    },
    "Table 6.3": {
        "PC, coverage": "0.76 0.75 0.78 0.76 0.74 0.75",
        "SMC-FCS, coverage": "0.75 0.75 - 0.74 0.72 0.73",
        "PMM, coverage": "0.70 0.73 0.75 0.71 0.69 0.70",
        **_DISTANCES,
        "PC, width": "1.77 1.78 1.80 1.72 1.61 1.53",
        "SMC-FCS, width": "1.82 1.80 1.84 1.66 1.58 1.55",
        "PMM, width": "1.78 1.74 1.76 1.67 1.57 1.58",
    },
    "Table 6.5": {
        "with x": "0.83 0.85 0.95 0.90 0.94 0.98",
        "without x": "1.25 1.27 1.30 1.34 1.35 1.28",
    },
}
TABLE_6_4 = {
    "beta 1": {"estimate": "1.008", "coverage": "0.934"},
    "beta 2": {"estimate": "1.000", "coverage": "0.958"},
}
