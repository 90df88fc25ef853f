% These clauses are added to the program's own for `:`. A scope proves a conjunction, a list of scopes is their union,
% and what holds outside any scope holds in all of them.

:- use_module(library(lists)).

Scope:(A, B) :- nonvar(A), Scope:A, Scope:B.
Scopes:Goal :- is_list(Scopes), member(Scope, Scopes), Scope:Goal.
_:Goal :- nonvar(Goal), Goal \= (_, _), try_call(Goal).
