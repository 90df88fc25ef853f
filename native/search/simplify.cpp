// The loops of simplification: simulation, unit propagation and the strengthening of clauses.
#include <array>

#include "binding.hpp"
#include "cnf.hpp"
#include "hashing.hpp"

namespace relac {
namespace {

// 512 samples: one cache line a variable.
constexpr size_t WORDS = 8;
using Samples = std::array<uint64_t, WORDS>;
// The work allowed for one probe, which keeps strengthening linear on long chains.
constexpr uint64_t PROBE_EFFORT = 300;

// Draws values for the variables in order. Clauses come sorted by their last literal, and force that literal when
// the others fail. `draw(variable, word)` supplies the values that nothing forces.
template <class Draw>
void sample(const Cnf& cnf, std::vector<Samples>& values, Draw draw) {
    values[0].fill(~0ull);
    for (size_t variable = 1, clause = 0; variable < values.size(); ++variable) {
        Samples forced[2] = {};
        for (; clause < cnf.size() && literal_of(cnf.literals[cnf.starts[clause + 1] - 1]) / 2 == variable; ++clause) {
            Samples failing = values[0];
            int64_t at = cnf.starts[clause];
            for (; at + 1 < cnf.starts[clause + 1]; ++at) {
                const Samples& other = values[std::abs(cnf.literals[at])];
                const uint64_t flip = cnf.literals[at] > 0 ? ~0ull : 0;
                for (size_t word = 0; word < WORDS; ++word) failing[word] &= other[word] ^ flip;
            }
            for (size_t word = 0; word < WORDS; ++word) forced[cnf.literals[at] > 0][word] |= failing[word];
        }
        for (size_t word = 0; word < WORDS; ++word) {
            const uint64_t open = ~(forced[0][word] | forced[1][word]);
            values[variable][word] = forced[1][word] | (open ? open & draw(variable, word) : 0);
        }
    }
}

// Adds `rounds` times 512 samples to each variable's signature. Complementary samples give opposite signatures.
// Free variables mostly take their sign in `leaning`, by a margin that varies from word to word.
void simulate(Span<const int64_t> starts, Span<const int32_t> literals, Span<const int8_t> leaning, size_t rounds,
              uint64_t seed, Span<uint64_t> signatures) {
    const Cnf cnf{starts, literals, {}};
    std::vector<Samples> values(signatures.size);
    uint64_t state = seed << 40;
    for (size_t round = 0; round < rounds; ++round) {
        sample(cnf, values, [&](size_t variable, size_t word) {
            // The first sample follows `leaning` exactly, so that a counterexample is replayed.
            uint64_t rare = word ? ~0ull : ~1ull;
            for (size_t draws = 1 + (word + round) % 5; draws--;) rare &= mix(++state);
            return (leaning[variable] ? leaning[variable] > 0 : word % 4 == 3) ? ~rare : rare;
        });
        const uint64_t salt = mix(++state);
        for (size_t variable = 0; variable < values.size(); ++variable) {
            const uint64_t flip = values[variable][0] & 1 ? ~0ull : 0;
            uint64_t hash = salt;
            for (const uint64_t word : values[variable]) hash = mix(hash + (word ^ flip));
            signatures[variable] += flip ? hash : -hash;
        }
    }
}

// For each variable, 1 or -1 if unit propagation fixes it and otherwise 0. Empty if propagation fails.
std::vector<int8_t> propagate_units(size_t variables, Span<const int64_t> starts, Span<const int32_t> literals,
                                    Span<const int32_t> weights) {
    Solver solver = Cnf{starts, literals, weights}.solver(variables);
    if (!solver.propagate()) return {};
    std::vector<int8_t> signs{0};
    for (size_t variable = 1; variable <= variables; ++variable)
        signs.push_back((solver.value(2 * variable) == HOLDS) - (solver.value(2 * variable) == FAILS));
    return signs;
}

// Whether assuming that all of `clause` fails, except that `spared` holds, propagates to a conflict.
bool refutes(Solver& solver, const std::vector<Literal>& clause, Literal spared) {
    bool refuted = false;
    for (size_t at = clause.size(); at-- && !refuted;) {
        const Literal assumed = clause[at] == spared ? spared : clause[at] ^ 1;
        refuted = solver.value(assumed) == FAILS;
        if (solver.value(assumed) == OPEN) solver.decide(assumed);
    }
    refuted = refuted || !solver.propagate(PROBE_EFFORT);
    solver.backtrack(0);
    return refuted;
}

// Marks the literals that fail whenever the rest of their clause does, and the soft clauses that no model falsifies.
std::tuple<std::vector<uint8_t>, std::vector<uint8_t>> strengthen(size_t variables, Span<const int64_t> starts,
                                                                  Span<const int32_t> literals,
                                                                  Span<const int32_t> weights, uint64_t effort) {
    const Cnf cnf{starts, literals, weights};
    Solver solver = cnf.solver(variables);
    std::vector<uint8_t> spare_literals(literals.size), spare_clauses(cnf.size());
    if (!solver.propagate()) effort = 0;
    for (size_t number = 0; number < cnf.size() && solver.work < effort; ++number) {
        std::vector<Literal> clause = cnf.clause(number);
        if (clause.size() < (cnf.hard(number) ? 3 : 2)) continue;
        if (!cnf.hard(number) && (spare_clauses[number] = refutes(solver, clause, NEVER))) continue;
        // The last literal stays, so that the clause still speaks about the same variable.
        for (size_t at = clause.size() - 1; at-- && solver.work < effort;) {
            solver.work += clause.size();
            if ((spare_literals[starts[number] + at] = refutes(solver, clause, clause[at])))
                clause.erase(clause.begin() + at);
        }
    }
    return {std::move(spare_literals), std::move(spare_clauses)};
}

RELAC_EXPORT(simulate);
RELAC_EXPORT(propagate_units);
RELAC_EXPORT(strengthen);

}  // namespace
}  // namespace relac
