"""Follows every lot of a plan to the wards. It reads the plain tables, and uses nothing of the library."""

import heapq

import pandas as pd


def issued_past_date(case, plan):
    """The units that the wards get beyond what the pharmacy has in date, if it issues the oldest date first."""
    leads = dict(zip(case.suppliers["supplier"], case.suppliers["lead_weeks"], strict=True))
    late = 0.0
    for drug in case.drugs.itertuples():

        def rows(table, name=drug.drug):
            return list(table[table["drug"] == name].itertuples())

        def life(*given, usual=drug.shelf_life_weeks):
            return next(int(weeks) for weeks in (*given, usual) if pd.notna(weeks))

        offered = {offer.supplier: offer.life_weeks for offer in rows(case.offers)}
        # By batch: [first week, last week, units]. The shelf is a heap of [last week, units].
        warehouse, shelf = {0: [1, life(), drug.opening_warehouse]}, [[life(), drug.opening_pharmacy]]
        for lot in rows(case.stock):
            shelved = lot.units if lot.store == "pharmacy" else 0
            warehouse[-len(warehouse)] = [1, lot.life_weeks, lot.units - shelved]
            heapq.heappush(shelf, [lot.life_weeks, shelved])
        for lot in rows(case.on_order):
            weeks = life(lot.life_weeks, offered.get(lot.supplier))
            warehouse[-len(warehouse)] = [lot.arrival_week, lot.arrival_week + weeks - 1, lot.units]
        for order in rows(plan["orders"]):
            first = order.week + leads[order.supplier]
            warehouse[order.week] = [first, first + life(offered[order.supplier]) - 1, order.units]

        transfers, deliveries = rows(plan["transfers"]), rows(plan["deliveries"])
        for week in range(1, int(case.demand["week"].max()) + 1):
            for transfer in (transfer for transfer in transfers if transfer.week == week):
                first, last, left = batch = warehouse[transfer.batch]
                assert first <= week <= last and transfer.units <= left + 1e-3
                batch[2] -= transfer.units
                heapq.heappush(shelf, [last, transfer.units])
            wanted = sum(delivery.units for delivery in deliveries if delivery.week == week)
            while shelf and wanted > 0:
                last, units = heapq.heappop(shelf)
                if last >= week:
                    if units > wanted:
                        heapq.heappush(shelf, [last, units - wanted])
                    wanted -= units
            late += max(wanted, 0)
    return late
