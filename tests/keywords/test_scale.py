"""What a large write costs, counted in entries moved."""

from tests.keywords.fleets import indexed_fleet, note_parcels, supers, until_found, write
from tests.simulated import simulated


@simulated
async def test_a_large_write_turns_to_its_keywords_new_ring_part_way(monkeypatch):
    monkeypatch.setattr("peer.index.publisher.MAX_KEYS", 50)
    monkeypatch.setattr("peer.index.shelf._PARCEL_ENTRIES", 50)
    monkeypatch.setattr("peer.keywords.keeper.MAX_KEYS", 50)
    fleet = await indexed_fleet(4, ring_threshold=50)
    [super_node] = supers(fleet)
    owner = next(it for it in fleet.processes if it is not super_node)
    handed_over, shelf = note_parcels(monkeypatch), super_node.node.keywords.shelf
    assert await write(owner, {f"r{n}": {} for n in range(4000)})
    await fleet.until(lambda: "the super node still has entries" if shelf.size else None, 5)
    await until_found(fleet, "id == r7", [owner.machine.name], 5)
    assert 0 < len(handed_over) < 1500
