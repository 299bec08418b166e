import pytest


@pytest.fixture
def export(person, out, client, sled, tmp_path):
    """Image 1 is corrected, 2 is unusable and 3 has no lesion."""
    person.draw("ISIC_0000001", (120, 160), 0, 0, 81, 61)
    person.decide("ISIC_0000002", "unusable")
    person.decide("ISIC_0000003", "no lesion")

    def export(kind, name, *flags, status=0):
        flags = ("--format", kind, "--to", tmp_path / name, *flags)
        return sled("export", out, *flags, "--cluster", client.scheduler.address, status=status)

    return export
