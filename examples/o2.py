"""The singlet states and the photoelectron spectrum of O2, from one triplet CASSCF."""

from pathlib import Path

from mradc.jobs import build_reference, load_job, solve

job = load_job(Path(__file__).with_name("o2.toml"))
reference = build_reference(job)

singlets = solve(job, reference)
print(singlets)

# Removing an electron from the triplet leaves doublets and quartets.
ions = solve(job.replace(kind="ip", multiplicity=None, nroots=16), reference)
print(ions)
ions.plot("o2_photoelectron.png")
