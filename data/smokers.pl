% Friends who smoke. Influence runs in circles, and a circle alone makes nobody smoke.
0.25::stressed(P) :- person(P).
0.3::influences(P,Q) :- friends(P,Q).

smokes(P) :- stressed(P).
smokes(P) :- influences(Q,P), smokes(Q).

0.5::coughs(P) :- smokes(P).
0.1::coughs(P) :- person(P).

friends(P,Q) :- met(P,Q) ; met(Q,P).

person(ada). person(ben). person(cleo). person(dev). person(eli).
met(ada,ben). met(ben,cleo). met(cleo,ada). met(dev,eli).

query(smokes(ada)).
