:- module(apply, [
    include/3, exclude/3, partition/4, partition/5, maplist/2, maplist/3, maplist/4, maplist/5, convlist/3,
    foldl/4, foldl/5, foldl/6, foldl/7, foldl_noinit/3, scanl/4, scanl/5, scanl/6, scanl/7
]).

include(Test, List, Passed) :- partition(Test, List, Passed, _).
exclude(Test, List, Failed) :- partition(Test, List, _, Failed).

partition(_, [], [], []).
partition(Test, [X|Xs], [X|Passed], Failed) :- call(Test, X), partition(Test, Xs, Passed, Failed).
partition(Test, [X|Xs], Passed, [X|Failed]) :- \+ call(Test, X), partition(Test, Xs, Passed, Failed).

partition(_, [], [], [], []).
partition(Order, [X|Xs], [X|Ls], Es, Gs) :- call(Order, X, '<'), partition(Order, Xs, Ls, Es, Gs).
partition(Order, [X|Xs], Ls, [X|Es], Gs) :- call(Order, X, '='), partition(Order, Xs, Ls, Es, Gs).
partition(Order, [X|Xs], Ls, Es, [X|Gs]) :- call(Order, X, '>'), partition(Order, Xs, Ls, Es, Gs).

maplist(_, []).
maplist(G, [A|As]) :- call(G, A), maplist(G, As).
maplist(_, [], []).
maplist(G, [A|As], [B|Bs]) :- call(G, A, B), maplist(G, As, Bs).
maplist(_, [], [], []).
maplist(G, [A|As], [B|Bs], [C|Cs]) :- call(G, A, B, C), maplist(G, As, Bs, Cs).
maplist(_, [], [], [], []).
maplist(G, [A|As], [B|Bs], [C|Cs], [D|Ds]) :- call(G, A, B, C, D), maplist(G, As, Bs, Cs, Ds).

convlist(_, [], []).
convlist(G, [A|As], [B|Bs]) :- call(G, A, B), convlist(G, As, Bs).
convlist(G, [A|As], Bs) :- \+ call(G, A, _), convlist(G, As, Bs).

foldl(_, [], End, End).
foldl(G, [A|As], Old, End) :- call(G, A, Old, New), foldl(G, As, New, End).
foldl(_, [], [], End, End).
foldl(G, [A|As], [B|Bs], Old, End) :- call(G, A, B, Old, New), foldl(G, As, Bs, New, End).
foldl(_, [], [], [], End, End).
foldl(G, [A|As], [B|Bs], [C|Cs], Old, End) :- call(G, A, B, C, Old, New), foldl(G, As, Bs, Cs, New, End).
foldl(_, [], [], [], [], End, End).
foldl(G, [A|As], [B|Bs], [C|Cs], [D|Ds], Old, End) :-
    call(G, A, B, C, D, Old, New), foldl(G, As, Bs, Cs, Ds, New, End).

foldl_noinit(G, [First|As], End) :- foldl(G, As, First, End).

% As in ProbLog, and unlike in Prolog, the result does not begin with the starting value.
scanl(_, [], _, []).
scanl(G, [A|As], Old, [New|Later]) :- call(G, A, Old, New), scanl(G, As, New, Later).
scanl(_, [], [], _, []).
scanl(G, [A|As], [B|Bs], Old, [New|Later]) :- call(G, A, B, Old, New), scanl(G, As, Bs, New, Later).
scanl(_, [], [], [], _, []).
scanl(G, [A|As], [B|Bs], [C|Cs], Old, [New|Later]) :- call(G, A, B, C, Old, New), scanl(G, As, Bs, Cs, New, Later).
scanl(_, [], [], [], [], _, []).
scanl(G, [A|As], [B|Bs], [C|Cs], [D|Ds], Old, [New|Later]) :-
    call(G, A, B, C, D, Old, New), scanl(G, As, Bs, Cs, Ds, New, Later).
