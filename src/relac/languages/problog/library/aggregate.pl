% The reader rewrites a head such as `income(Region, sum<X>)` itself. These are the functions that it can name.

:- use_module(library(lists)).
:- use_module(library(apply)).

sum(List, Sum) :- sum_list(List, Sum).
max(List, Max) :- max_list(List, Max).
min(List, Min) :- min_list(List, Min).
count(List, Count) :- length(List, Count).
avg(List, Mean) :- sum_list(List, Sum), length(List, Count), Count > 0, Mean is Sum / Count.

aggregate(Function, X, Group, Goal, (Group, Result)) :- '$grouped'(X, Group, Goal, List), call(Function, List, Result).
