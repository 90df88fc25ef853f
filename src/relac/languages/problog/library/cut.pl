% Clauses are numbered in their first argument, which the goal leaves out. In each world the lowest that succeeds wins.

:- module(cut, [cut/1, cut/2]).

cut(Goal) :- cut(Goal, _).
cut(Goal, Winner) :-
    numbered(Goal, Number, Head), findall(Number, clause(Head, _), Numbers), sort(Numbers, Sorted),
    lowest(Sorted, Goal, Winner).

lowest([Number|_], Goal, Number) :- numbered(Goal, Number, Head), call(Head).
lowest([Number|Higher], Goal, Winner) :- numbered(Goal, Number, Head), \+ call(Head), lowest(Higher, Goal, Winner).

numbered(Goal, Number, Head) :- Goal =.. [Name|Arguments], Head =.. [Name, Number|Arguments].
