% A hidden Markov model with no last day: only the days that a query or evidence reaches are grounded.
0.9::state(0,sound) ; 0.1::state(0,worn).

0.85::state(D,sound) ; 0.15::state(D,worn) :- yesterday(D,Y), state(Y,sound).
0.7::state(D,worn) ; 0.3::state(D,broken) :- yesterday(D,Y), state(Y,worn).
0.6::state(D,broken) ; 0.4::state(D,sound) :- yesterday(D,Y), state(Y,broken).

P::rattles(D) :- state(D,S), rattle_rate(S,P).

yesterday(D,Y) :- D > 0, Y is D-1.
rattle_rate(sound,0.05). rattle_rate(worn,0.6). rattle_rate(broken,0.95).

evidence(rattles(D)) :- between(3,5,D).
query(state(6,_)).
