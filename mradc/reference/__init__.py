"""The CAS reference in canonical orbitals, from PySCF or from an FCIDUMP file."""

from mradc.reference.state import Reference

__all__ = ["Reference"]
