"""SBML does not say what is infected, nor which flows infect. Both are inferred from the rates."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from itertools import combinations

from epijax.sbml import formulas as fm
from epijax.sbml.formulas import ZERO, Formula
from epijax.sbml.transfers import Transfer, factors_in, is_nonlinear, terms_of
from epijax.support.errors import some

_DEEPEST_EXPANSION = 4
_MOST_TRIED = 500_000
"""Operations spent on a suggestion, which is only a courtesy."""


def with_infections(
    transfers: list[Transfer], states: list[str], infected: Collection[str], held: Collection[str]
) -> tuple[list[tuple[Transfer, bool]], list[str]]:
    """The flows, each with whether it is new infections; and the doubts about that choice.

    New infections in a net change are split off. If none is plain, those that use up the infected
    count, as where virus enters a cell. A model of the infected alone has linear rates, and no
    susceptible to go by. `held` are the species that are not states, such as a constant S.
    """
    for is_strict, may_consume in ((True, False), (True, True), (False, True)):
        inference = _Inference(transfers, states, infected, held, is_strict, may_consume)
        found = inference.flows()
        if any(is_infection for _, is_infection in found):
            break
    return found, inference.doubts(found)


class _Inference:
    def __init__(
        self,
        transfers: list[Transfer],
        states: list[str],
        infected: Collection[str],
        held: Collection[str],
        is_strict: bool,
        may_consume: bool,
    ) -> None:
        self._transfers, self._states, self._is_strict = transfers, set(states), is_strict
        self._infected, self._uninfected = set(infected), set(states) - set(infected)
        self._species, self._susceptible = {*states, *held}, {*self._uninfected, *held}
        links = self._host_links()
        links += [link[::-1] for link in links]
        self._hosts = _reached(self._uninfected, links)
        self._entries = self._entered()
        self._sure_hosts = self._entries | {b for a, b in links if a in self._uninfected}
        self._exits = {t.rate for t in transfers if t.source in self._infected}
        self._may_consume = may_consume
        self._losers: dict[frozenset[Formula], set[str]] = {}
        self._given: set[Formula] = set()
        for key, term in self._losses() if infected else ():
            self._losers.setdefault(factors_in(term, self._species), set()).add(key)
            self._given |= {term} if key in self._uninfected else set()
        self._unclear: list[str] = []
        self._growing: list[str] = []
        self._left_out: list[str] = []

    def _host_links(self) -> list[tuple[str, str]]:
        """The moves of hosts. Pathogen that is taken up, or set free in a burst, is not one."""
        bursts = {(key, t.target) for t in self._transfers if not t.source for key in t.consumes}
        links = []
        for transfer in self._transfers:
            source, target = transfer.source, transfer.target
            if source in self._infected and self._is_mixed(transfer):
                source = min(self._uninfected.intersection(transfer.consumes))
            if source and target and not (source in self._infected and (source, target) in bursts):
                links.append((source, target))
        return links

    def _entered(self) -> set[str]:
        """The infected species that gain by a contact with an uninfected state."""
        return {
            transfer.target
            for transfer in self._transfers
            if transfer.target is not None and transfer.target in self._infected
            for sign, term in terms_of(transfer.rate, self._states, expand=True)
            if sign > 0 and self._needs_infection(term) and fm.vanishes(term, self._uninfected)
        }

    def _may_be_pathogen(self, target: str | None) -> bool:
        """Whether hosts are infected elsewhere, and nothing shows that this species is one."""
        return bool(self._entries) and target not in self._sure_hosts

    def _losers_of(self, term: Formula, target: str) -> set[str]:
        return self._losers.get(factors_in(term, self._species), set()) - {target}

    def _losses(self) -> Iterator[tuple[str, Formula]]:
        """The terms that leave each species for no stated target, whole and multiplied out."""
        for transfer in self._transfers:
            if transfer.is_net and transfer.target:
                key, parts = transfer.target, terms_of(transfer.rate, self._states)
            elif transfer.source and not transfer.target:
                key, parts = transfer.source, [(-1, transfer.rate)]
            else:
                continue
            for outer, part in parts:
                terms = [(1, part), *terms_of(part, self._states, expand=True)]
                yield from ((key, term) for sign, term in terms if sign * outer < 0)

    def _counts(self, term: Formula, target: str) -> bool:
        """Whether a gain that looks like a contact is not merely another infected species' loss."""
        losers = self._losers_of(term, target)
        if self._may_consume or losers.isdisjoint(self._infected):
            return True
        self._unclear += [target] * (not losers <= self._infected)
        return not losers <= self._infected

    def doubts(self, found: list[tuple[Transfer, bool]]) -> list[str]:
        """The choices that the equations leave open, and on which R0 depends."""
        targets = {str(transfer.target) for transfer, is_infection in found if is_infection}
        texts = []
        count = sum(is_infection for _, is_infection in found)
        is_guess = not self._is_strict and len(targets) > 1
        for transfer, is_infection in found:
            is_mixed = transfer.target in self._infected and self._is_mixed(transfer)
            is_unclear = is_mixed or (is_infection and transfer.target in self._unclear)
            # The only way to be infected leaves no doubt.
            if is_unclear and not (is_infection and count == 1):
                texts.append(
                    f"Flow {transfer.name!r} uses up both an infected and an uninfected species. "
                    f"R0 takes it as {'new infections' if is_infection else 'progression'}. To "
                    "choose, give `infections`."
                )
            is_bare = not transfer.consumes and transfer.rate.names.isdisjoint(self._uninfected)
            is_open = self._may_be_pathogen(transfer.target) or is_guess
            if is_infection and is_bare and is_open:
                texts.append(
                    f"Flow {transfer.name!r} adds to {transfer.target} and uses up no susceptible. "
                    "R0 takes it as new infections. If it is shedding or the growth of a pathogen, "
                    "give `infections` without it."
                )
        if self._left_out:
            texts.append(
                f"R0 does not take {some([*map(repr, self._left_out)])} as new infections, but as "
                "progression or the growth of a pathogen. The equations allow either. To choose, "
                "give `infections`."
            )
        if self._infected and not count:
            texts.append(
                "No flow was found to be new infections, so there is no R0. Name them with "
                "`infections`. One that is part of a rate rule must first be written as a reaction."
            )
        if growing := sorted(targets & set(self._growing)):
            texts.append(
                f"The net change of {some(growing)} has a gain in proportion to itself, which R0 "
                "does not take as new infections. If it is births of the infected, write it as a "
                "reaction of its own."
            )
        return texts

    def _is_mixed(self, transfer: Transfer) -> bool:
        used = set(transfer.consumes)
        return bool(used & self._infected and used & self._uninfected)

    def flows(self) -> list[tuple[Transfer, bool]]:
        found = []
        for transfer in self._transfers:
            if transfer.target not in self._infected:
                found.append((transfer, False))
            elif not transfer.is_net:
                found.append((transfer, self._infects(transfer)))
            else:
                new, rest = self._split(1, transfer.rate, transfer.target, _DEEPEST_EXPANSION)
                if new is not ZERO:
                    found.append(
                        (replace(transfer, name=f"infection_{transfer.target}", rate=new), True)
                    )
                found.append(
                    (replace(transfer, rate=transfer.rate if new is ZERO else rest), False)
                )
        return found

    def _needs_infection(self, term: Formula) -> bool:
        return not term.names.isdisjoint(self._infected) and fm.vanishes(term, self._infected)

    def _infects(self, transfer: Transfer) -> bool:
        origins = {transfer.source} if transfer.source else set(transfer.consumes)
        terms = [term for _, term in terms_of(transfer.rate, self._states, expand=True)]
        if not self._needs_infection(transfer.rate):
            # Such as (beta I + imported) S. A sum like N = S + I, with its other term in S, is not.
            driven = [term for term in terms if self._needs_infection(term)]
            rest = {key for term in terms if term not in driven for key in term.names}
            if not driven or not origins or not rest & self._states <= origins | self._infected:
                return False
        if origins:
            is_taken_up = self._may_consume and self._is_mixed(transfer)
            return is_taken_up or not origins <= self._infected
        rate, target = transfer.rate, str(transfer.target)
        if fm.vanishes(rate, self._susceptible):
            return self._counts(rate, target)
        is_growth = rate.names & self._states == {target} and self._may_be_pathogen(target)
        if is_nonlinear(rate, self._states):
            self._left_out += [transfer.name] * is_growth
            return not is_growth and self._counts(rate, target)
        # Births of infected hosts count. Shedding into an environment does not.
        if rate in self._exits or (self._is_strict and target not in self._hosts):
            return False
        # A share of what another loses, in a later stage: `E ->` with `-> I` and `-> A`.
        is_later = bool(self._entries) and target not in self._entries
        is_share = is_later and not self._infected.isdisjoint(self._losers_of(rate, target))
        self._left_out += [transfer.name] * (is_share or is_growth)
        return not (is_share or is_growth)

    def _split(self, outer: int, rate: Formula, own: str, depth: int) -> tuple[Formula, Formula]:
        """The new infections in a net change, and the rest of it."""
        new = rest = ZERO
        for inner, term in terms_of(rate, self._states, expand=depth < _DEEPEST_EXPANSION):
            sign = outer * inner
            may_infect = sign > 0 and self._needs_infection(term)
            is_contact = fm.vanishes(term, self._susceptible) or is_nonlinear(term, self._states)
            if may_infect and is_contact and not self._counts(term, own):
                rest += term
                continue
            if may_infect and (fm.vanishes(term, self._susceptible) or term in self._given):
                new += term
                continue
            is_open = depth > 0 and len(terms_of(term, self._states, expand=True)) > 1
            inside = self._split(sign, term, own, depth - 1) if is_open else (ZERO, ZERO)
            is_growth = not self._is_strict and own in term.names
            if inside[0] is not ZERO and (self._is_strict or not may_infect):
                new, rest = new + inside[0], rest + inside[1]
            elif may_infect and (is_nonlinear(term, self._states) or is_growth):
                new += term
            else:
                is_own = may_infect and factors_in(term, self._states) == {fm.name(own)}
                self._growing += [own] * (is_own and depth == _DEEPEST_EXPANSION)
                rest = rest + term if sign > 0 else rest - term
        return new, rest


def drivers_of(transfers: list[Transfer], states: list[str], infected: Collection[str]) -> set[str]:
    """The states that the rates of the infected read, and on which infection has no effect."""
    links = {
        (key, end)
        for transfer in transfers
        for end in filter(None, (transfer.source, transfer.target))
        for key in transfer.rate.names.intersection(states)
    }
    return {key for key, end in links if end in infected} - _reached(infected, links)


def _reached(starts: Iterable[str], links: Collection[tuple[str, str]]) -> set[str]:
    found = set(starts)
    while more := {b for a, b in links if a in found} - found:
        found |= more
    return found


def likely_infected(transfers: list[Transfer], states: list[str]) -> list[str]:
    """The states on a path from the product of a contact to a state that drives one."""
    links: set[tuple[str, str]] = set()
    gains: list[tuple[str, set[str]]] = []
    losses: list[tuple[str, set[str]]] = []
    budget = _MOST_TRIED
    for transfer in transfers:
        for sign, term in (
            terms_of(transfer.rate, states) if transfer.is_net else [(1, transfer.rate)]
        ):
            read = term.names & set(states)
            if (budget := budget - len(read) ** 2 * len(fm.walk(term)) // 2) < 0:
                return []
            if not fm.vanishes(term, read):
                continue
            alone = {key for key in read if not fm.vanishes(term, read - {key})}
            pairs = [
                {*p} for p in combinations(read - alone, 2) if not fm.vanishes(term, read - {*p})
            ]
            source, target = (transfer.source, transfer.target)[::sign]
            links |= {(key, target) for key in alone if target and source in (None, key)}
            gains += [(target, pair) for pair in pairs if target]
            losses += [(source, pair) for pair in pairs if source in pair and source]
    contacts = [
        (target, source, *(pair - {source}))
        for target, pair in gains
        for source, other in losses
        if other == pair and source != target
    ]
    drivers = {driver for _, _, driver in contacts}
    products = {target for target, _, _ in contacts}
    susceptible = {source for _, source, _ in contacts} - drivers - products
    links = {link for link in links if susceptible.isdisjoint(link)}
    downstream = _reached(products, links)
    upstream = _reached(drivers, [link[::-1] for link in links])
    return [key for key in states if key in downstream & upstream]
