% Every program sees these. The reader rewrites a control construct where it is written, so the clauses that seem to
% call themselves do not: they serve goals that are built while proving.

'$and'(A, B) :- A, B.
'$or'(A, B) :- A ; B.
'$if'(If, Then, Else) :- If -> Then ; Else.
'$soft_if'(If, Then, Else) :- If *-> Then ; Else.
'$not'(Goal) :- \+ Goal.
forall(Condition, Action) :- forall(Condition, Action).
findall(Pattern, Goal, List) :- findall(Pattern, Goal, List).
all(Pattern, Goal, List) :- all(Pattern, Goal, List).
all_or_none(Pattern, Goal, List) :- all_or_none(Pattern, Goal, List).
possible(Goal) :- possible(Goal).

compare('<', A, B) :- A @< B.
compare('=', A, B) :- A == B.
compare('>', A, B) :- A @> B.
