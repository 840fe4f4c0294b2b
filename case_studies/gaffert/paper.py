"""The paper's coverages, per mille."""

from case_studies.cells import Cell

PARTS = ("MCAR", "MAR", "p=1", "p=8", "R2=0", "R2=0.75", "all")
COLUMNS = [*(f"{estimand} {part}" for part in PARTS for estimand in ("mean", "slope")), "both"]
PRINTED = {
    "Table 2": {
        "MIDAStouch": "967 938 905 878 948 819 924 997 976 979 896 837 936 908 922",
        "MIDAStouch + PLF": "991 - 955 - 972 - 974 - 988 - 958 - 973 - -",
        "MIDAStouch kappa=3": "968 914 894 843 951 757 911 1000 970 972 892 785 931 879 905",
        "MIDAStouch kappa=3 + PLF": "985 - 934 - 963 - 956 - 990 - 929 - 960 - -",
        "normal": "964 963 960 973 970 960 954 976 962 966 962 970 962 968 965",
        "PMM": "732 738 476 710 597 508 611 940 699 939 509 509 604 724 664",
    },
    "Table 3": {
        "MIDAStouch": "949 951 941 960 943 941 947 970 954 974 936 937 945 956 950",
        "MIDAStouch + PLF": "973 - 979 - 976 - 976 - 964 - 988 - 976 - -",
        "MIDAStouch kappa=3": "951 939 940 957 947 920 944 976 956 958 935 938 946 948 947",
        "MIDAStouch kappa=3 + PLF": "985 - 982 - 986 - 981 - 985 - 982 - 984 - -",
        "normal": "949 951 942 962 945 954 946 959 951 962 940 951 946 957 951",
        "PMM": "948 944 933 956 936 940 945 960 941 968 940 932 941 950 945",
    },
}


def cells():
    return [
        Cell(table, row, column, f"{int(figure) / 1000:.3f}", paper_repetitions=250)
        for table, rows in PRINTED.items()
        for row, figures in rows.items()
        for column, figure in zip(COLUMNS, figures.split(), strict=True)
        if figure != "-"
    ]
