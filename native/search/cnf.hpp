#pragma once

#include "solver.hpp"

namespace relac {

// A view of the arrays of encoders._cnf.Clauses.
struct Cnf {
    Span<const int64_t> starts;
    Span<const int32_t> literals;
    Span<const int32_t> weights;

    size_t size() const { return starts.size - 1; }
    bool hard(size_t number) const { return weights[number] < 0; }

    std::vector<Literal> clause(size_t number) const {
        std::vector<Literal> result(starts[number + 1] - starts[number]);
        std::transform(literals.data + starts[number], literals.data + starts[number + 1], result.begin(), literal_of);
        return result;
    }

    Solver solver(size_t variables) const {
        Solver result(variables);
        for (size_t number = 0; number < size(); ++number)
            if (hard(number)) result.add(clause(number));
        return result;
    }
};

}  // namespace relac
