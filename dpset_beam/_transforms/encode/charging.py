"""The one step that charges all of a pipeline's releases, so that all of them are paid, or none.

It runs inside the job, so each launch of a template pays.
"""

from collections.abc import Iterator

import apache_beam as beam

from dpset_beam._kernels import known_answers
from dpset_beam._release import ledger
from dpset_beam._transforms.graph import beam_internals, context


def charge(pipeline: beam.Pipeline, account: ledger.Account) -> beam.PCollection:
    """The account's one `Charge`."""
    known = context.of(pipeline)
    if not known.shared:
        start = pipeline | "Open ledger" >> beam.Impulse()
        # As a side input the id is fixed before the charge, however often a runner repeats that.
        drawn = start | "Name charge" >> beam.Map(lambda _: ledger.new_id())
        step = beam.ParDo(_ChargeAll(), beam.pvalue.AsSingleton(drawn))
        # Later releases add their accounts to this same list.
        beam_internals.do_fn_of(step).accounts = known.accounts
        known.shared += [drawn, start | "Charge" >> step]
    known.accounts.append(account)
    number = len(known.accounts) - 1
    return known.shared[-1] | "Own charge" >> beam.Map(lambda charges: charges[number])


class _ChargeAll(beam.DoFn):
    accounts: list[ledger.Account | None]

    def process(self, _: bytes, id: str) -> Iterator[dict[int, ledger.Charge]]:
        known_answers.check()  # A pipeline cannot refund, so a faulty worker must stop first.
        owed = {number: account for number, account in enumerate(self.accounts) if account}
        named = {f"{id}.{number}" if number else id: owed[number] for number in owed}
        yield dict(zip(owed, ledger.charge_together(named), strict=True))
