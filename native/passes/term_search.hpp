// The best assignments of the maximised variables: depth-first branch and bound, from the root of the circuit down.
//
// A problem is a sum of weighted terms (choices.hpp), to be maximised. Three moves make it simpler:
//   - terms with different indicators of a variable are separate branches, and the best branch wins;
//   - a choice that every term has is independent of the rest, and is solved once for all its uses;
//   - otherwise the choices that hold the next variable are multiplied out, until one of the above applies.
// Where the circuit sums out last what it should, the first two suffice, and this is max-product.
//
// In a noisy-or that is true, the problem after some causes are fixed is w1 * "a later cause fires" + w2 * "anything".
// All 2^i ways to fix them give the same terms, and differ only in the weights. The best value is convex in the
// weights and grows with each, so a solved problem bounds all others with its terms: the sawtooth bound of planning
// under partial observation (Hauskrecht, Value-Function Approximations for POMDPs, 2000). That prunes ties as well.
//
// Invariant: a problem that is solved with some floor yields its best assignments above that floor, and a bound on all
// of them. Time is linear in the circuit where each sum is settled by a few nearby variables, and at worst exponential.
#pragma once

#include <array>
#include <optional>
#include <utility>

#include "choices.hpp"

namespace relac::circuits {

// Values within this share of each other are a tie.
constexpr double TIE = 1e-12;
// The solved problems that are remembered for one list of terms: fewer where each takes long to compare.
constexpr size_t MOST_SOLVED = 256, MOST_SOLVED_WEIGHTS = 4096;
constexpr uint32_t NONE = Choices::NONE;

inline bool exceeds(const Number& value, const Number& floor) { return less(floor * Number::of(1 + TIE), value); }

// `parts` is NONE, an indicator, or after those the number of a pair of further parts.
struct Assignment {
    Number value;
    uint32_t parts;
};

// The best first.
using Ranking = std::vector<Assignment>;

struct Outcome {
    Ranking best;
    Number bound;
};

struct Solved {
    std::vector<Number> weights;
    Number floor;
    Outcome outcome;
};

// The product of `common` and the sum of `rest`.
struct Branch {
    Items common;
    Terms rest;
    Number rest_bound, bound;
};

// A problem that is being solved. They are kept on a stack of their own, since a chain can have 100,000 variables.
struct Frame {
    // The choice that it solves, or else its terms.
    uint32_t choice;
    Terms terms;
    Number floor;
    Outcome outcome;
    // The last is being worked on, and this many of its common items are solved.
    std::vector<Branch> branches;
    size_t solved = 0;
};

struct TooWide {};

class TermSearch {
public:
    TermSearch(Choices& choices, size_t count, size_t width, size_t cache_bytes)
        : choices(choices), count(count), width(width), cache_bytes(cache_bytes), rankings(choices.size()) {}

    // Goes on for about this much work. Throws TooWide, for good, if a problem has more than `width` terms.
    std::optional<Ranking> run(size_t more, Poll given) {
        poll = given;
        if (stack.empty()) open(NONE, {choices.root}, Number::of(0));
        for (allowed += more; work < allowed;) {
            if (!stack.back().branches.empty()) {
                advance(stack.back());
                continue;
            }
            Frame frame = std::move(stack.back());
            stack.pop_back();
            if (stack.empty()) return frame.outcome.best;
            if (frame.choice == NONE) {
                remember(frame);
                close_branch(stack.back(), std::move(frame.outcome));
            } else {
                require(!frame.outcome.best.empty(), "a sum has no assignment");
                choices[frame.choice].bound = frame.outcome.best[0].value;
                ranking_of(frame.choice) = std::move(frame.outcome.best);
            }
        }
        return {};
    }

    Items indicators_of(const Assignment& assignment) const {
        Items found = choices.forced;
        for (Items pending{assignment.parts}; !pending.empty();) {
            const uint32_t part = pending.back();
            pending.pop_back();
            if (part < choices.indicators) found.push_back(part);
            else if (part != NONE)
                for (const uint32_t half : pairs[part - choices.indicators]) pending.push_back(half);
        }
        return found;
    }

private:
    Choices& choices;
    const size_t count, width, cache_bytes;
    size_t work = 0, allowed = 0;
    Poll poll{};
    std::vector<Frame> stack;
    // Of each choice that is solved.
    std::vector<Ranking> rankings;
    std::vector<std::array<uint32_t, 2>> pairs;
    // The problems that were solved, by their terms without the weights. The newest are last.
    Strings keys;
    std::vector<std::vector<Solved>> cache;
    size_t cached_bytes = 0;
    std::vector<uint8_t> key;

    // A unit takes about as long as an edge does in a pass.
    void spend(size_t amount) {
        work += amount;
        choices.posterior.spend(amount, poll);
    }

    Ranking& ranking_of(uint32_t choice) { return rankings[choice - choices.indicators]; }

    Number floor_of(const Frame& frame) const {
        return frame.outcome.best.size() == count ? frame.outcome.best.back().value : frame.floor;
    }

    void open(uint32_t choice, Terms terms, const Number& floor) {
        Frame frame{choice, choice == NONE ? terms : Terms{}, floor, {{}, Number::of(0)}, {}};
        for (Terms parts = std::move(terms);; parts = multiplied_out(std::move(frame.branches[0].rest))) {
            frame.branches = branches_of(std::move(parts));
            const Branch& first = frame.branches[0];
            if (frame.branches.size() > 1 || !first.common.empty() || first.rest.size() == 1) break;
        }
        std::stable_sort(frame.branches.begin(), frame.branches.end(),
                         [](const Branch& a, const Branch& b) { return less(a.bound, b.bound); });
        stack.push_back(std::move(frame));
    }

    std::vector<Branch> branches_of(Terms terms) {
        spend((64 + 2 * terms[0].items.size()) * terms.size());
        std::vector<Branch> branches;
        auto first = std::make_move_iterator(terms.begin());
        for (const size_t end : choices.group(terms)) {
            const auto last = std::make_move_iterator(terms.begin() + end);
            Branch branch{{}, Terms(std::exchange(first, last), last), Number::of(0), {}};
            branch.common = factor(branch.rest);
            if (branch.rest.size() > width) throw TooWide{};
            for (const Term& term : branch.rest) branch.rest_bound = branch.rest_bound + choices.bound(term);
            branch.bound = branch.rest_bound * choices.bound(branch.common);
            branches.push_back(std::move(branch));
        }
        return branches;
    }

    // In each term, the choice that holds the first variable gives way to its own terms.
    Terms multiplied_out(Terms terms) {
        uint32_t next = NONE;
        for (const uint32_t item : terms[0].items) next = std::min(next, choices.first(item));
        Terms result;
        bool changed = false;
        for (Term& term : terms) {
            const auto holds = [&](uint32_t item) { return item >= choices.indicators && choices.first(item) == next; };
            const auto holder = std::find_if(term.items.begin(), term.items.end(), holds);
            if (holder == term.items.end()) {
                result.push_back(std::move(term));
                continue;
            }
            const Terms& inner = choices[*holder].terms;
            term.items.erase(holder);
            changed = true;
            for (const Term& part : inner) {
                Items items(term.items.size() + part.items.size());
                std::merge(term.items.begin(), term.items.end(), part.items.begin(), part.items.end(), items.begin());
                spend(items.size());
                result.push_back({term.weight * part.weight, std::move(items)});
            }
            // Merging and branching shrink them again, but seldom by more than this.
            if (result.size() > 16 * width) throw TooWide{};
        }
        require(changed, "a sum is not smooth");
        return result;
    }

    // Takes the last branch a step further: prunes it, closes it, or opens one of its parts.
    void advance(Frame& frame) {
        Branch& branch = frame.branches.back();
        const Number floor = floor_of(frame);
        if (!frame.solved && !exceeds(branch.rest_bound * choices.bound(branch.common), floor))
            return close_branch(frame, {{}, branch.rest_bound});
        while (frame.solved < branch.common.size()) {
            const uint32_t item = branch.common[frame.solved++];
            if (item >= choices.indicators && ranking_of(item).empty())
                return open(item, choices[item].terms, Number::of(0));
        }
        if (branch.rest.size() == 1) return close_branch(frame, {{{branch.rest_bound, NONE}}, branch.rest_bound});
        const Number needed = floor.over(choices.bound(branch.common));
        if (auto known = recall(branch.rest, needed)) close_branch(frame, std::move(*known));
        else open(NONE, std::move(branch.rest), needed);
    }

    // `rest` is the outcome of the last branch without its common items.
    void close_branch(Frame& frame, Outcome rest) {
        const Items& common = frame.branches.back().common;
        const Number scale = choices.bound(common), floor = floor_of(frame);
        frame.outcome.bound = greatest(frame.outcome.bound, rest.bound * scale);
        if (!rest.best.empty() && exceeds(rest.best[0].value * scale, floor)) {
            Ranking shared{{Number::of(1), NONE}}, &best = frame.outcome.best;
            for (const uint32_t item : common) {
                if (item < choices.indicators) shared[0].parts = paired(shared[0].parts, item);
                else shared = product(shared, ranking_of(item));
            }
            for (const Assignment& each : product(shared, rest.best))
                if (exceeds(each.value, floor)) best.push_back(each);
            keep_best(best);
        }
        frame.branches.pop_back();
        frame.solved = 0;
    }

    template <class Valued>
    void keep_best(std::vector<Valued>& all) {
        spend(16 * all.size());
        if (all.size() < 2) return;
        std::stable_sort(all.begin(), all.end(), [](const auto& a, const auto& b) { return less(b.value, a.value); });
        all.resize(std::min(all.size(), count));
    }

    // The i-th of one list with the j-th of the other has i * j - 1 combinations before it.
    Ranking product(const Ranking& left, const Ranking& right) {
        struct Combination {
            Number value;
            uint32_t left, right;
        };
        std::vector<Combination> all;
        for (size_t i = 0; i < left.size(); ++i)
            for (size_t j = 0; j < right.size() && (i + 1) * (j + 1) <= count; ++j)
                all.push_back({left[i].value * right[j].value, left[i].parts, right[j].parts});
        keep_best(all);
        Ranking result;
        for (const Combination& each : all) result.push_back({each.value, paired(each.left, each.right)});
        return result;
    }

    uint32_t paired(uint32_t left, uint32_t right) {
        if (left == NONE || right == NONE) return std::min(left, right);
        if (choices.indicators + pairs.size() >= MAX_NODES) throw std::bad_alloc();
        pairs.push_back({left, right});
        return choices.indicators + pairs.size() - 1;
    }

    Span<const uint8_t> key_of(const Terms& terms) {
        key.clear();
        for (const Term& term : terms) put_sorted(key, {term.items.data(), term.items.size()});
        return {key.data(), key.size()};
    }

    void remember(const Frame& frame) {
        if (keys.memory() + cached_bytes > cache_bytes) keys = {}, cache = {}, cached_bytes = 0;
        const size_t number = keys.add(key_of(frame.terms)), size = frame.terms.size();
        cache.resize(keys.size());
        auto& all = cache[number];
        if (all.size() >= std::clamp<size_t>(MOST_SOLVED_WEIGHTS / size, 4, MOST_SOLVED)) all.erase(all.begin());
        else cached_bytes += 2 * sizeof(Solved) + size * sizeof(Number) + count * sizeof(Assignment);
        all.push_back({{}, frame.floor, frame.outcome});
        for (const Term& term : frame.terms) all.back().weights.push_back(term.weight);
    }

    // The outcome, if some solved problem is a multiple of this one, or bounds it by the floor.
    std::optional<Outcome> recall(const Terms& terms, const Number& floor) {
        std::vector<Number> bounds, ratios(terms.size());
        Number total = Number::of(0);
        for (const Term& term : terms) total = total + bounds.emplace_back(choices.bound(term));
        if (!exceeds(total, floor)) return Outcome{{}, total};
        const uint32_t number = keys.find(key_of(terms));
        if (number == Strings::ABSENT) return {};
        spend(4 * terms.size() * cache[number].size());
        for (auto solved = cache[number].rbegin(); solved != cache[number].rend(); ++solved) {
            for (size_t at = 0; at < terms.size(); ++at) ratios[at] = terms[at].weight.over(solved->weights[at]);
            const auto [least, most] = std::minmax_element(ratios.begin(), ratios.end(), less);
            const Outcome& known = solved->outcome;
            if (!exceeds(known.bound * *most, floor)) return Outcome{{}, known.bound * *most};
            const bool enough = known.best.size() == count || !exceeds(solved->floor * *least, floor);
            if (enough && !less(*least * Number::of(1 + TIE / 16), *most)) {
                Outcome scaled{known.best, known.bound * *most};
                for (Assignment& each : scaled.best) each.value = each.value * *least;
                return scaled;
            }
            // This problem is `least` times the solved one, plus a remainder of each term.
            Number sawtooth = known.bound * *least;
            size_t at = 0;
            for (double share; at < terms.size() && !exceeds(sawtooth, floor); ++at) {
                least->divide(ratios[at], &share);
                sawtooth = sawtooth + bounds[at] * Number::of(std::max(0.0, 1 - share));
            }
            if (!exceeds(sawtooth, floor)) return Outcome{{}, sawtooth};
        }
        return {};
    }
};

}  // namespace relac::circuits
