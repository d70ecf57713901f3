from peer.cli.sample import SITES, site_resources
from peer.resources.record import make_record


def test_the_sample_is_labelled_valid_and_the_same_every_time():
    numbers = range(1, 2 * len(SITES) + 2)
    fleet = [resource for number in numbers for resource in site_resources(number)]
    assert fleet == [resource for number in numbers for resource in site_resources(number)]
    assert len({make_record(resource["id"], resource).id for resource in fleet}) == len(fleet)
    assert all(r["sample"] is True and r["id"].endswith(".example") for r in fleet)


def test_there_are_five_machines_with_32_cores_and_an_a100():
    fleet = [r for number in range(1, len(SITES) + 1) for r in site_resources(number)]
    assert 200 < len(fleet) < 600
    assert sum(r.get("cores") == 32 and r.get("gpu", {}).get("model") == "A100" for r in fleet) >= 5
