% Ferries between islands, which sail both ways unless they are cancelled. The heads are written as in an LPAD.
wind(calm):0.6 ; wind(fresh):0.3 ; wind(gale):0.1.

sails(A,B):0.95 :- route(A,B,_).
\+sails(A,B):Risk :- route(A,B,Miles), wind(W), exposure(W,E), Risk is min(1, E*Miles).

crosses(A,B) :- sails(A,B) ; sails(B,A).
reaches(A,B) :- crosses(A,B).
reaches(A,C) :- reaches(A,B), reaches(B,C).

exposure(fresh,0.01). exposure(gale,0.06).
route(harbour,gull,4). route(harbour,seal,9). route(gull,seal,6). route(gull,light,15). route(seal,light,7).

evidence(reaches(harbour,light), false).
query(wind(_)).
