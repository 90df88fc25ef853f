#include "solver.hpp"

#include <stdexcept>
#include <utility>

namespace relac {
namespace {

// One call of `solve` then takes some milliseconds. Giving up doubles as a restart.
constexpr size_t CONFLICTS_PER_CALL = 1000;

}  // namespace

Solver::Solver(size_t variables)
    : witness(variables + 1), values(2 * variables + 2, OPEN), levels(variables + 1), reasons(variables + 1),
      implications(values.size()), watches(values.size()), seen(variables + 1) {
    for (size_t variable = 0; variable <= variables; ++variable) witness[variable] = 2 * variable + 1;
    assign(ALWAYS, NO_REASON);
}

void Solver::add(std::vector<Literal> clause) {
    if (clause.size() > 1) attach(clause, 0);
    else if (clause.empty() || values[clause[0]] == FAILS) refuted = true;
    else if (values[clause[0]] == OPEN) assign(clause[0], NO_REASON);
}

// Returns the reason for the first literal.
Solver::Reason Solver::attach(const std::vector<Literal>& clause, uint32_t glue) {
    if (clause.size() == 2) {
        implications[clause[0]].push_back(clause[1]);
        implications[clause[1]].push_back(clause[0]);
        return BINARY | clause[1];
    }
    if (arena.size() + clause.size() >= BINARY - HEADER) throw std::length_error("clauses");
    const Reason at = arena.size();
    arena.insert(arena.end(), {uint32_t(clause.size()), glue});
    arena.insert(arena.end(), clause.begin(), clause.end());
    watches[clause[0]].push_back({at, clause[1]});
    watches[clause[1]].push_back({at, clause[0]});
    if (glue) learnt.push_back(at);
    return at;
}

inline void Solver::assign(Literal literal, Reason reason) {
    values[literal] = HOLDS;
    values[literal ^ 1] = FAILS;
    levels[literal / 2] = level();
    reasons[literal / 2] = reason;
    trail.push_back(literal);
}

void Solver::decide(Literal literal) {
    level_starts.push_back(trail.size());
    assign(literal, NO_REASON);
}

void Solver::backtrack(size_t to_level) {
    if (level() <= to_level) return;
    propagated = level_starts[to_level];
    for (size_t at = propagated; at < trail.size(); ++at) values[trail[at]] = values[trail[at] ^ 1] = OPEN;
    trail.resize(propagated);
    level_starts.resize(to_level);
}

bool Solver::propagate(uint64_t effort) {
    if (refuted) return false;
    for (const uint64_t limit = work + effort; propagated < trail.size() && work < limit;) {
        const Literal falsified = trail[propagated++] ^ 1;
        work += 2 + implications[falsified].size() + 2 * watches[falsified].size();
        for (const Literal implied : implications[falsified]) {
            if (values[implied] == OPEN) assign(implied, BINARY | falsified);
            else if (values[implied] == FAILS) return conflict = {falsified, implied}, false;
        }
        if (!propagate_long(falsified)) return false;
    }
    return true;
}

inline bool Solver::propagate_long(Literal falsified) {
    auto& list = watches[falsified];
    Watch *kept = list.data(), *next = kept, *const end = kept + list.size();
    bool consistent = true;
    while (next != end) {
        const Watch watch = *kept++ = *next++;
        if (values[watch.blocker] == HOLDS || !consistent) continue;
        Literal *const clause = &arena[watch.clause + HEADER], *const last = clause + arena[watch.clause];
        const Literal other = clause[0] ^ clause[1] ^ falsified;
        kept[-1].blocker = other;
        if (values[other] == HOLDS) continue;
        Literal* spare = clause + 2;
        while (spare != last && values[*spare] == FAILS) ++spare;
        clause[0] = other;
        clause[1] = falsified;
        if (spare != last) {
            std::swap(clause[1], *spare);
            watches[clause[1]].push_back(*--kept);
        } else if (values[other] == OPEN) {
            assign(other, watch.clause);
        } else {
            conflict.assign(clause, last);
            consistent = false;
        }
    }
    list.resize(kept - list.data());
    return consistent;
}

// Learns the first-UIP clause of `conflict`. Above level `floor`, also jumps back, not below it, and asserts it.
void Solver::learn(size_t floor) {
    std::vector<Literal> clause{NEVER};
    size_t unresolved = 0;
    involved.clear();
    const auto visit = [&](Literal literal) {
        ++work;
        if (seen[literal / 2] || !levels[literal / 2]) return;
        seen[literal / 2] = true;
        involved.push_back(literal / 2);
        if (levels[literal / 2] == level()) ++unresolved;
        else clause.push_back(literal);
    };
    for (const Literal literal : conflict) visit(literal);
    for (size_t at = trail.size(); unresolved;) {
        const Literal literal = trail[--at];
        if (!seen[literal / 2]) continue;
        const Reason reason = reasons[literal / 2];
        if (!--unresolved) clause[0] = literal ^ 1;
        else if (reason & BINARY) visit(reason ^ BINARY);
        else std::for_each_n(&arena[reason + HEADER], arena[reason], visit);
    }
    for (const uint32_t variable : involved) seen[variable] = false;
    // A unit cannot be asserted at level 0 from here, so it is kept as a binary clause.
    if (clause.size() == 1) clause.push_back(NEVER);
    std::sort(clause.begin() + 1, clause.end(), [&](Literal a, Literal b) {
        return std::pair(levels[a / 2], a) > std::pair(levels[b / 2], b);
    });
    uint32_t glue = 1;
    for (size_t at = 1; at < clause.size(); ++at) glue += levels[clause[at] / 2] != levels[clause[at - 1] / 2];
    if (learnt.size() > learnt_limit + trail.size()) forget();
    const Reason reason = attach(clause, glue);
    if (level() == floor) return;
    backtrack(std::max<size_t>(floor, levels[clause[1] / 2]));
    assign(clause[0], reason);
}

// Drops the half of the learnt clauses that spans most levels, and closes the gaps in the arena.
void Solver::forget() {
    std::vector<uint32_t> glues;
    for (const Reason clause : learnt) glues.push_back(arena[clause + 1]);
    std::nth_element(glues.begin(), glues.begin() + glues.size() / 2, glues.end());
    const uint32_t median = glues[glues.size() / 2];
    const Reason first = learnt.front();
    for (auto& list : watches)
        list.erase(std::remove_if(list.begin(), list.end(), [&](Watch w) { return w.clause >= first; }), list.end());
    const std::vector<uint32_t> old(arena.begin() + first, arena.end());
    arena.resize(first);
    learnt.clear();
    for (size_t at = 0; at < old.size(); at += HEADER + old[at]) {
        const std::vector<Literal> clause(&old[at + HEADER], &old[at + HEADER] + old[at]);
        Reason& reason = reasons[clause[0] / 2];
        if (values[clause[0]] == HOLDS && reason == first + at) reason = attach(clause, old[at + 1]);
        else if (old[at + 1] < median) attach(clause, old[at + 1]);
    }
    work += watches.size() + old.size();
    learnt_limit += 50;
}

bool Solver::propagate_and_learn() {
    if (propagate()) return true;
    if (level()) learn(level());
    return false;
}

Verdict Solver::solve(Span<const uint32_t> variables) {
    // What is learnt is asserted on a level of its own, which leaves the caller's assignment as it was.
    level_starts.push_back(trail.size());
    const size_t floor = level();
    const auto leave = [&](Verdict verdict) { return backtrack(floor - 1), verdict; };
    const auto open = [&](uint32_t variable) { return values[2 * variable] == OPEN; };
    size_t cursor = 0, conflicts = 0;
    involved.clear();
    for (;;) {
        if (!propagate()) {
            const bool final = level() == floor;
            learn(floor);
            if (final) return leave(Verdict::unsatisfiable);
            cursor = cursors[level() - floor];
            ++conflicts;
            continue;
        }
        if (conflicts >= CONFLICTS_PER_CALL && level() > floor) return leave(Verdict::undecided);
        while (cursor < variables.size && !open(variables[cursor])) ++cursor;
        if (cursor == variables.size) break;
        cursors.resize(level() - floor);
        cursors.push_back(cursor);
        while (!involved.empty() && !open(involved.back())) involved.pop_back();
        decide(witness[involved.empty() ? variables[cursor] : involved.back()]);
    }
    for (const uint32_t variable : variables) witness[variable] = 2 * variable + (values[2 * variable] == FAILS);
    work += variables.size;
    return leave(Verdict::satisfiable);
}

}  // namespace relac
