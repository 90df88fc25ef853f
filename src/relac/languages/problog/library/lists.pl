:- module(lists, [
    member/2, memberchk/2, append/2, append/3, prefix/2, select/3, selectchk/3, select/4, selectchk/4, nextto/3,
    delete/3, nth0/3, nth1/3, nth0/4, nth1/4, last/2, proper_length/2, same_length/2, reverse/2, permutation/2,
    flatten/2, max_member/2, min_member/2, sum_list/2, sumlist/2, max_list/2, min_list/2, numlist/3, is_set/1,
    list_to_set/2, intersection/3, union/3, subset/2, subtract/3, enum_groups/3, enum_groups/4,
    select_uniform/4, select_weighted/4, select_weighted/5
]).

% By recursion, every tail would get a table with all of its members.
member(X, List) :- '$member'(X, List).
memberchk(X, List) :- '$memberchk'(X, List).

append([], List, List).
append([X|Xs], List, [X|Joined]) :- append(Xs, List, Joined).

append([], []).
append([List|Lists], Joined) :- append(List, Rest, Joined), append(Lists, Rest).

prefix(Part, Whole) :- append(Part, _, Whole).

select(X, [X|Xs], Xs).
select(X, [Y|Xs], [Y|Rest]) :- select(X, Xs, Rest).

selectchk(X, [X|Xs], Xs).
selectchk(X, [Y|Xs], [Y|Rest]) :- X \= Y, selectchk(X, Xs, Rest).

select(Old, [Old|Xs], New, [New|Xs]).
select(Old, [X|Xs], New, [X|Ys]) :- select(Old, Xs, New, Ys).

selectchk(Old, [Old|Xs], New, [New|Xs]).
selectchk(Old, [X|Xs], New, [X|Ys]) :- Old \= X, selectchk(Old, Xs, New, Ys).

nextto(X, Y, List) :- append(_, [X, Y|_], List).

delete([], _, []).
delete([X|Xs], Unwanted, Kept) :- \+ X \= Unwanted, delete(Xs, Unwanted, Kept).
delete([X|Xs], Unwanted, [X|Kept]) :- X \= Unwanted, delete(Xs, Unwanted, Kept).

nth0(Index, List, X) :- nth(0, Index, List, X).
nth1(Index, List, X) :- nth(1, Index, List, X).
nth(Index, Index, [X|_], X).
nth(Here, Index, [_|Xs], X) :- before(Here, Index), Next is Here + 1, nth(Next, Index, Xs, X).

nth0(Index, List, X, Rest) :- nth(0, Index, List, X, Rest).
nth1(Index, List, X, Rest) :- nth(1, Index, List, X, Rest).
nth(Index, Index, [X|Xs], X, Xs).
nth(Here, Index, [Y|Xs], X, [Y|Rest]) :- before(Here, Index), Next is Here + 1, nth(Next, Index, Xs, X, Rest).

before(_, Index) :- var(Index).
before(Here, Index) :- nonvar(Index), Here < Index.

last([X], X).
last([_|Xs], X) :- last(Xs, X).

proper_length(List, Length) :- length(List, Length).

same_length([], []).
same_length([_|Xs], [_|Ys]) :- same_length(Xs, Ys).

reverse(List, Reversed) :- same_length(List, Reversed), '$onto'(List, [], Reversed).

permutation(List, Other) :- same_length(List, Other), arranged(List, Other).
arranged([], []).
arranged(List, [X|Xs]) :- select(X, List, Rest), arranged(Rest, Xs).

flatten(Nested, Flat) :- leaves(Nested, [], Leaves), Flat = Leaves.
leaves(X, Later, [X|Later]) :- var(X).
leaves(X, Later, Later) :- X == [].
leaves(X, Later, Leaves) :- nonvar(X), X = [First|Rest], leaves(Rest, Later, Middle), leaves(First, Middle, Leaves).
leaves(X, Later, [X|Later]) :- X \= [], X \= [_|_].

% ProbLog has the list first, and Prolog has it second.
max_member(A, B) :- either_way(A, B, List, Max), sort(List, Sorted), last(Sorted, Max).
min_member(A, B) :- either_way(A, B, List, Min), sort(List, [Min|_]).
either_way(A, B, A, B) :- is_list(A).
either_way(A, B, B, A) :- \+ is_list(A).

sum_list(List, Sum) :- added(List, 0, Sum).
sumlist(List, Sum) :- added(List, 0, Sum).
added([], Sum, Sum).
added([X|Xs], Partial, Sum) :- Next is Partial + X, added(Xs, Next, Sum).

max_list([X], Max) :- Max is X.
max_list([X, Y|Xs], Max) :- Larger is max(X, Y), max_list([Larger|Xs], Max).

min_list([X], Min) :- Min is X.
min_list([X, Y|Xs], Min) :- Smaller is min(X, Y), min_list([Smaller|Xs], Min).

numlist(Low, High, List) :- Low =< High, findall(X, between(Low, High, X), List).

is_set(List) :- sort(List, Sorted), same_length(List, Sorted).

list_to_set([], []).
list_to_set([X|Xs], [X|Set]) :- without(Xs, X, Others), list_to_set(Others, Set).
without([], _, []).
without([Y|Ys], X, Others) :- Y == X, without(Ys, X, Others).
without([Y|Ys], X, [Y|Others]) :- Y \== X, without(Ys, X, Others).

intersection([], _, []).
intersection([X|Xs], Other, [X|Both]) :- memberchk(X, Other), intersection(Xs, Other, Both).
intersection([X|Xs], Other, Both) :- \+ memberchk(X, Other), intersection(Xs, Other, Both).

subtract([], _, []).
subtract([X|Xs], Unwanted, Kept) :- memberchk(X, Unwanted), subtract(Xs, Unwanted, Kept).
subtract([X|Xs], Unwanted, [X|Kept]) :- \+ memberchk(X, Unwanted), subtract(Xs, Unwanted, Kept).

union(One, Other, Union) :- subtract(One, Other, Extra), append(Extra, Other, Union).

subset([], _).
subset([X|Xs], Set) :- memberchk(X, Set), subset(Xs, Set).

enum_groups(Pairs, Key, Values) :- pairs(Pairs, Keys, All), enum_groups(Keys, All, Key, Values).
enum_groups(Keys, All, Key, Values) :-
    pairs(Pairs, Keys, All), list_to_set(Keys, Distinct), member(Key, Distinct),
    findall(Value, member((Key, Value), Pairs), Values).

pairs([], [], []).
pairs([(A, B)|Pairs], [A|As], [B|Bs]) :- pairs(Pairs, As, Bs).

select_uniform(Id, Values, Value, Rest) :-
    length(Values, Count), Count > 0, Share is 1 / Count, findall(Share, between(1, Count, _), Weights),
    select_weighted(Id, Weights, Values, Value, Rest).

select_weighted(Id, Pairs, Value, Rest) :- pairs(Pairs, Weights, Values), select_weighted(Id, Weights, Values, Value, Rest).

% Each value in turn is taken with its share of the weight that is left.
select_weighted(Id, Weights, Values, Value, Rest) :-
    reached(Id, Weights, Values, Passed, Left, Remaining), Remaining = [Value|After], taken(Id, Left, Remaining),
    '$onto'(Passed, After, Rest).

% The recursion is on the left, so that "none of the first k was taken" is one atom for all the later values.
reached(_, Weights, Values, [], Weights, Values).
reached(Id, Weights, Values, [Value|Passed], Left, Remaining) :-
    reached(Id, Weights, Values, Passed, WereLeft, Remained), WereLeft = [_|Left], Remained = [Value|Remaining],
    Remaining \= [], \+ taken(Id, WereLeft, Remained).

% The division is not rounded, as it would be by `is`: the last value that has any weight must get exactly 1.
Weight / (Weight + Others) :: taken(_Id, [Weight|Weights], _Values) :- Weight > 0, total(Weights, Others).

total([], 0).
total([Weight|Weights], Total) :- total(Weights, Others), Total is Weight + Others.
