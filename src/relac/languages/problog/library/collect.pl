% `(Goal) => Group / f(Args)` calls the program's collect_f(Goal, Group, Args). Without a group, that is `none`.

:- use_module(library(lists)).
:- use_module(library(apply)).

Goal => Group / Function :- '$collected'(Goal, Group, Function).
Goal => Function :- Function \= _ / _, '$collected'(Goal, none, Function).

'$collected'(Goal, Group, Function) :-
    Function =.. [Name|Arguments], '$prefixed'(collect_, Name, Collector),
    Call =.. [Collector, Goal, Group|Arguments], call(Call).

collect_list(Goal, none, Pattern, List) :- all(Pattern, Goal, List).
collect_list(Goal, Group, Pattern, List) :- Group \== none, '$grouped'(Pattern, Group, Goal, List).
