// Turns a graph into a Program, in three scans of its nodes.
//
// The first finds the bundles. The second marks each node as constant, as a product to fuse into its only parent, or
// as needing a slot. The third emits the steps, a window at a time: a step's level is one more than that of the steps
// in the window that it reads, and sorting the window by level and then by shape gives the runs. So x = a * b,
// y = x + c, z = c * d is run as (x, z), then y. Slots are numbered after the sort, so a run writes
// consecutive ones. The cost is linear in the edges, since a window's size is bounded.
#include "program.hpp"

#include <algorithm>
#include <cmath>
#include <unordered_map>

#include "binding.hpp"

namespace relac::circuits {
namespace {

// Steps are reordered only within a window. A longer one gives longer runs, and a shorter one better locality.
constexpr size_t WINDOW_STEPS = 1 << 13;

// A product is FUSED when its only parent is a sum. An indicator is BUNDLED when another stands for its bundle.
enum Kind : uint8_t { UNSEEN, FUSED, STORED, CONSTANT, BUNDLED };

class Builder {
public:
    Builder(const Graph& graph, Program& program) : graph(graph), program(program), places(graph.size()) {}

    // The parameters are `program.parameters`, or else constants with these values. False if those cannot be folded.
    bool build(Span<const double> values, Poll poll) {
        constants.assign(values.begin(), values.end());
        kinds.assign(graph.size(), UNSEEN);
        place_leaves();
        classify();
        program.operands.reserve(graph.edges.size + 2 * LOOK_AHEAD);
        program.operands.resize(LOOK_AHEAD);
        program.coefficients.reserve(constants.empty() ? 0 : graph.edges.size / 2);
        program.slots = program.inputs + PADDING_SLOTS;
        for (size_t node = graph.leaves; node < graph.size(); ++node) {
            if (!(node & POLL_MASK)) poll();
            if (kinds[node] == CONSTANT) add_constant(node);
            else if (kinds[node] != FUSED) add_node(node);
            if (window.size() >= WINDOW_STEPS) flush();
        }
        flush();
        program.operands.resize(program.operands.size() + LOOK_AHEAD);
        program.root = places[graph.root];
        return in_range && kinds[graph.root] != CONSTANT;
    }

private:
    struct Term {
        double coefficient;
        uint32_t size, factors[MAX_FACTORS];
    };
    struct Step {
        // Sorting by this gives an order of levels, and within a level of shapes.
        uint64_t key;
        size_t first_term;
        uint32_t position, node;
        Run shape;
    };
    static constexpr uint32_t NO_NODE = 0xFFFFFFFF;
    static constexpr int LEVEL_SHIFT = 36;

    const Graph& graph;
    Program& program;
    std::vector<Kind> kinds;
    // A node's slot, or its position in `constants`. Until a flush, the window's slots are in order of arrival.
    std::vector<uint32_t> places;
    std::vector<double> constants;
    std::vector<Step> window;
    std::vector<Term> terms, pending;
    std::vector<uint32_t> factors, moved;
    bool in_range = true;

    // For each indicator, the product that is its only parent, or NO_NODE if it has no parent, or else itself.
    std::vector<uint32_t> owners() const {
        std::vector<uint32_t> found(program.state_starts.back(), NO_NODE);
        for (size_t node = graph.leaves; node < graph.size(); ++node)
            for (const uint32_t child : graph.children(node))
                if (child < found.size())
                    found[child] = found[child] == NO_NODE && graph.operation(node) == PRODUCT ? node : child;
        if (graph.root < found.size()) found[graph.root] = graph.root;
        return found;
    }

    void place_leaves() {
        std::unordered_map<uint32_t, uint32_t> slots;
        size_t leaf = 0;
        for (const uint32_t owner : owners()) {
            const auto [bundle, is_new] = slots.try_emplace(owner, slots.size());
            program.bundles.push_back(places[leaf] = bundle->second);
            kinds[leaf++] = is_new ? STORED : BUNDLED;
        }
        program.inputs = slots.size() + program.parameters.size();
        for (size_t place = constants.empty() ? slots.size() : 0; leaf < graph.leaves; ++leaf) {
            kinds[leaf] = constants.empty() ? STORED : CONSTANT;
            places[leaf] = place++;
        }
    }

    void classify() {
        for (size_t node = graph.leaves; node < graph.size(); ++node) {
            bool constant = !constants.empty();
            for (const uint32_t child : graph.children(node)) {
                if (kinds[child] == CONSTANT || kinds[child] == BUNDLED) continue;
                constant = false;
                const bool fuse = kinds[child] == UNSEEN && graph.operation(node) == SUM && child != graph.root;
                kinds[child] = fuse && graph.operation(child) == PRODUCT ? FUSED : STORED;
            }
            if (constant) kinds[node] = CONSTANT;
        }
    }

    double times(double a, double b) {
        in_range &= std::isnormal(a * b) || a == 0 || b == 0;
        return a * b;
    }

    void add_constant(size_t node) {
        const bool sum = graph.operation(node) == SUM;
        double value = sum ? 0 : 1;
        for (const uint32_t child : graph.children(node))
            value = sum ? value + constants[places[child]] : times(value, constants[places[child]]);
        in_range &= std::isfinite(value);
        places[node] = constants.size();
        constants.push_back(value);
    }

    void add_node(size_t node) {
        pending.clear();
        if (graph.operation(node) == PRODUCT) pending.push_back(term_of(graph.children(node)));
        else
            for (const uint32_t& child : graph.children(node))
                pending.push_back(kinds[child] == FUSED ? term_of(graph.children(child)) : term_of({&child, 1}));
        const bool is_input = pending.size() == 1 && pending[0].size == 1 && pending[0].coefficient == 1 &&
                              pending[0].factors[0] < program.inputs;
        places[node] = is_input ? pending[0].factors[0] : add_step({pending.data(), pending.size()}, node);
    }

    // A long product becomes a tree of steps.
    Term term_of(Span<const uint32_t> nodes) {
        Term term{1, 0, {}};
        factors.clear();
        for (const uint32_t node : nodes) {
            if (kinds[node] == CONSTANT) term.coefficient = times(term.coefficient, constants[places[node]]);
            else if (kinds[node] != BUNDLED) factors.push_back(places[node]);
        }
        size_t next = 0;
        while (factors.size() - next > MAX_FACTORS) {
            Term part{1, 0, {}};
            const size_t size = std::min<size_t>(MAX_FACTORS, factors.size() - next - MAX_FACTORS + 1);
            while (part.size < size) part.factors[part.size++] = factors[next++];
            factors.push_back(add_step({&part, 1}, NO_NODE));
        }
        while (next < factors.size()) term.factors[term.size++] = factors[next++];
        return term;
    }

    uint32_t add_step(Span<const Term> summands, uint32_t node) {
        Run shape{1, static_cast<uint32_t>(summands.size), 1, false};
        uint64_t level = 0;
        for (const Term& term : summands) {
            shape.factors = std::max<uint32_t>(shape.factors, term.size);
            shape.weighted |= term.coefficient != 1;
            for (const uint32_t slot : Span<const uint32_t>{term.factors, term.size})
                if (slot >= program.slots)
                    level = std::max(level, (window[slot - program.slots].key >> LEVEL_SHIFT) + 1);
        }
        require(summands.size < MAX_NODES && program.slots + window.size() < MAX_NODES, "there are too many nodes");
        const uint64_t key = level << LEVEL_SHIFT | uint64_t{shape.terms} << 4 | shape.factors << 1 | shape.weighted;
        window.push_back({key, terms.size(), static_cast<uint32_t>(window.size()), node, shape});
        terms.insert(terms.end(), summands.begin(), summands.end());
        return program.slots + window.size() - 1;
    }

    void flush() {
        const auto before = [](const Step& a, const Step& b) { return a.key < b.key; };
        if (!std::is_sorted(window.begin(), window.end(), before))
            std::stable_sort(window.begin(), window.end(), before);
        moved.resize(window.size());
        for (size_t at = 0; at < window.size(); ++at) {
            const Step& step = window[at];
            moved[step.position] = program.slots + at;
            if (step.node != NO_NODE) places[step.node] = program.slots + at;
            if (at && window[at - 1].key == step.key) ++program.runs.back().steps;
            else program.runs.push_back(step.shape);
            for (size_t term = 0; term < step.shape.terms; ++term) write(terms[step.first_term + term], step.shape);
        }
        program.slots += window.size();
        window.clear();
        terms.clear();
    }

    void write(const Term& term, const Run& shape) {
        if (shape.weighted) program.coefficients.push_back(term.coefficient);
        for (size_t at = 0; at < shape.factors; ++at) {
            const uint32_t slot =
                at < term.size ? term.factors[at] : program.inputs + program.operands.size() % PADDING_SLOTS;
            program.operands.push_back(slot < program.slots ? slot : moved[slot - program.slots]);
        }
    }
};

// With `fold`, what has no indicator beneath it is computed now, if doubles can hold it. Only a program that is not
// folded has derivatives by parameters.
std::shared_ptr<Program> make_program(GRAPH_PARAMETERS, Span<const int64_t> state_starts, Span<const double> parameters,
                                      bool fold, Poll poll) {
    const Graph graph = CHECKED_GRAPH;
    check_leaves(graph, state_starts, parameters);
    for (;; fold = false) {
        const auto program = std::make_shared<Program>();
        program->state_starts.assign(state_starts.begin(), state_starts.end());
        if (!fold) program->parameters.assign(parameters.begin(), parameters.end());
        if (Builder(graph, *program).build(fold ? parameters : Span<const double>{}, poll)) return program;
    }
}

}  // namespace

RELAC_EXPORT(make_program);

}  // namespace relac::circuits
