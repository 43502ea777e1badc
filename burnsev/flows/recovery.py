"""The taking up of runs that a kill or a stop cut off. A run that is alive, in any replica, is left alone."""

import asyncio
import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any
from uuid import UUID

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.exceptions import ObjectAlreadyExists, ObjectNotFound
from prefect.states import Cancelled, Crashed, Scheduled, State

from burnsev.errors import reason
from burnsev.flows import fires, liveness

log = logging.getLogger(__name__)

_SILENCE_S = 6 * liveness.BEAT_S
_START_S = 180  # A run gives no sign until its process has started, which is slow on a busy machine.
_PAGE = 200
_MOST_TRIES = 3  # The run itself may be what kills its machine.
_UNDER_WAY = [StateType.PENDING, StateType.RUNNING, StateType.CANCELLING]
_RECENT = timedelta(days=1)  # An older fire has had its visit from `mature`.


class Recovery:
    """The watch over one service's runs. `deployments` has the id of each flow's deployment."""

    def __init__(self, client: PrefectClient, service: str, deployments: Mapping[str, UUID]) -> None:
        self.client, self.service, self.deployments = client, service, deployments
        # Each run's last sign of life, and when it was first seen: on this clock, since others may be wrong.
        self._signs: dict[UUID, tuple[Any, float]] = {}
        self._unclaimed: set[str] = set()

    async def at_start(self, polls: bool) -> None:
        """Take up what was cut off, and if the service `polls`, see that it does so now."""
        await self._resume_ended()
        await self._sweep()
        watch = [self.deployments["watch"]]
        due = await self._runs(
            watch, [StateType.SCHEDULED], next_scheduled_start_time={"before_": datetime.now(UTC)}
        )
        if polls and not due and not await self._runs(watch, _UNDER_WAY):
            await self.client.create_flow_run_from_deployment(watch[0])

    async def keep_watch(self) -> None:
        """Take up each run that dies from now on, or that died on another machine. It never returns."""
        while True:
            await asyncio.sleep(liveness.BEAT_S)
            try:
                await self._sweep()
            except Exception as error:
                self._signs.clear()  # While Prefect is away, no run can give a sign.
                log.warning("Cannot look for runs that were cut off: %s", reason(error))

    async def _runs(
        self, deployments: Sequence[UUID], states: Sequence[StateType], limit: int | None = None, **more: Any
    ) -> list[FlowRun]:
        wanted = FlowRunFilter(deployment_id={"any_": deployments}, state={"type": {"any_": states}}, **more)
        return await self.client.read_flow_runs(
            flow_run_filter=wanted, sort=FlowRunSort.START_TIME_DESC, limit=limit
        )

    async def _resume_ended(self) -> None:
        """Start again each recent fire, and the latest run of each other flow, if a stop or a crash ended it.

        One that a person cancelled stays cancelled.
        """
        for flow, deployment in self.deployments.items():
            if flow == "map-fire":
                ended = [StateType.CANCELLED, StateType.CRASHED]
                runs = await self._runs(
                    [deployment], ended, expected_start_time={"after_": datetime.now(UTC) - _RECENT}
                )
            else:
                runs = await self._runs([deployment], list(StateType), 1, start_time={"is_null_": False})
            for run in runs if flow != "watch" else ():
                was_shut_down = run.state and "shutting down" in (run.state.message or "")
                if run.state_type not in _UNDER_WAY and (
                    was_shut_down or run.state_type == StateType.CRASHED
                ):
                    again = await self.client.create_flow_run_from_deployment(
                        deployment, parameters=run.parameters, idempotency_key=f"resume-{run.id}"
                    )
                    if again.state_type == StateType.SCHEDULED:
                        log.info("Resuming the %s run %s", flow, run.name)

    async def _sweep(self) -> None:
        runs, now = await self._runs(list(self.deployments.values()), _UNDER_WAY), time.monotonic()
        before, self._signs = self._signs, {}
        for run in runs:
            sign = run.state_id, liveness.label_of(run, "beat")
            self._signs[run.id] = before[run.id] if before.get(run.id, [None])[0] == sign else (sign, now)
        dead = [run for run in runs if _is_dead(run, now - self._signs[run.id][1])]
        await self._free_lanes(dead, [run for run in runs if run not in dead])
        for run in dead:
            # It may just have ended, or another replica may have taken it up.
            if (await self.client.read_flow_run(run.id)).state_id == run.state_id:
                state = _after_death(run)
                log.warning("%s: %s", run.name, state.message)
                await self.client.set_flow_run_state(run.id, state, force=True)

    async def _free_lanes(self, dead: Sequence[FlowRun], living: Sequence[FlowRun]) -> None:
        """Free each lane that is taken although no living run is in it.

        Its lease would take a minute to lapse, and never lapses if Prefect's server has restarted meanwhile.
        """
        of_dead, of_living = ({liveness.label_of(run, "lane") for run in runs} for runs in (dead, living))
        before, self._unclaimed = self._unclaimed, set()
        for lane in await self._taken_lanes() - of_living:
            if lane in of_dead or lane in before:
                # A new limit, so that the lapse of the old lease cannot free the next run's slot.
                with suppress(ObjectNotFound, ObjectAlreadyExists):  # Another replica is doing the same.
                    await self.client.delete_global_concurrency_limit_by_name(lane)
                    await self.client.upsert_global_concurrency_limit_by_name(lane, 1)
            else:
                self._unclaimed.add(lane)  # A run may have entered it since the runs were listed.

    async def _taken_lanes(self) -> set[str]:
        taken: set[str] = set()
        for offset in count(0, _PAGE):
            limits = await self.client.read_global_concurrency_limits(_PAGE, offset)
            taken |= {limit.name for limit in limits if limit.active_slots}
            if len(limits) < _PAGE:
                break
        return taken & set(fires.lanes(self.service))


def _is_dead(run: FlowRun, silent_s: float) -> bool:
    return liveness.has_died_here(run) or silent_s > (
        _START_S if run.state_type == StateType.PENDING else _SILENCE_S
    )


def _after_death(run: FlowRun) -> State[Any]:
    """Give a dead run's next state, which frees its slot. It stays the run that the portal follows."""
    if run.state_type == StateType.CANCELLING:
        return Cancelled(message="It was killed while it was being cancelled.")
    if run.run_count >= _MOST_TRIES:
        return Crashed(
            message=f"It was killed {run.run_count} times. Check that its machine has enough memory."
        )
    return Scheduled(message="It was killed, and starts again.")
