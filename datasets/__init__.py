"""Bundled open data. README.md in this folder gives each table's source and licence."""

from pathlib import Path


def nile() -> Path:
    """Annual flow of the Nile at Aswan, 1871-1970 (Cobb 1978; public domain)."""
    return Path(__file__).with_name("nile.csv")


def pwt91() -> Path:
    """Penn World Table 9.1, 182 countries, 1950-2017 (Feenstra, Inklaar and Timmer 2015; CC BY 4.0)."""
    return Path(__file__).with_name("pwt91.csv")
