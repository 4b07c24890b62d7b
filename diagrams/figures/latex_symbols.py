"""The symbols that matplotlib's mathtext shares with LaTeX, given amsmath and amssymb."""

_NAMES = """
P S Im Pi Re Xi gg in ll lq mp mu ne ni nu pi pm rq to wp wr xi Cap Cup Lsh Phi Psi Rsh ast bar bot
cap chi cup dag div dot ell eta eth geq ggg hat int leq lhd lll mho mid neg neq not phi psi rhd rho
sim sum tau top vec vee yen Finv Game Join Vert beta beth cdot circ cong ddag ddot dots flat geqq
hbar iint iota leqq ngeq ngtr nleq nmid nsim odot oint perp prec prod quad star succ vert zeta
Delta Doteq Gamma Omega Sigma Theta Vdash acute aleph alpha amalg angle asymp breve cdotp cdots
check colon dashv dddot ddots delta doteq eqsim equiv frown gamma gimel gneqq gnsim grave iiint
imath infty jmath kappa lceil ldots lneqq lnsim nabla ncong nless notin nprec nsucc omega oplus
prime rceil sharp sigma simeq slash smile sqcap sqcup theta tilde times unlhd unrhd uplus vDash
varpi vdash vdots wedge Bumpeq Lambda Subset Supset Vvdash approx bigcap bigcup bigvee bowtie
boxdot bullet bumpeq circeq coprod dagger daleth ddddot eqcirc exists forall gtrdot gtrsim hslash
iiiint lambda langle lbrace lbrack lfloor lgroup ltimes mapsto models nVDash nVdash nvDash nvdash
ominus oslash otimes preceq propto rangle rbrace rbrack rfloor rgroup rtimes subset succeq supset
varphi varrho veebar Uparrow Upsilon backsim because between bigcirc bigodot bigstar boxplus
ddagger diamond digamma dotplus epsilon gtrless leadsto lessdot lessgtr lesssim maltese natural
nearrow nexists nwarrow partial precsim searrow succsim swarrow uparrow upsilon widehat approxeq
barwedge bigoplus bigsqcup biguplus bigwedge boxminus boxtimes circledR circledS clubsuit curlyvee
doteqdot emptyset geqslant gnapprox intercal leqslant llcorner lnapprox lrcorner multimap parallel
precnsim setminus sqsubset sqsupset subseteq succnsim supseteq triangle ulcorner underbar urcorner
varkappa varsigma vartheta Downarrow Leftarrow backprime backsimeq backslash bigotimes checkmark
copyright downarrow gtrapprox gtreqless heartsuit leftarrow lesseqgtr nparallel nsubseteq nsupseteq
pitchfork spadesuit subseteqq subsetneq supseteqq supsetneq therefore triangleq varpropto widetilde
Lleftarrow Rightarrow circledast complement curlywedge eqslantgtr gtreqqless lessapprox lesseqqgtr
longmapsto nLeftarrow nleftarrow precapprox rightarrow sqsubseteq sqsupseteq subsetneqq succapprox
supsetneqq thickspace upuparrows varepsilon varnothing Rrightarrow Updownarrow backepsilon
blacksquare circledcirc circleddash curlyeqprec curlyeqsucc diamondsuit eqslantless nRightarrow
nrightarrow preccurlyeq precnapprox succcurlyeq succnapprox updownarrow vartriangle risingdotseq
triangledown triangleleft Longleftarrow bigtriangleup blacktriangle dashleftarrow divideontimes
fallingdotseq hookleftarrow leftarrowtail leftharpoonup longleftarrow looparrowleft measuredangle
ntriangleleft overleftarrow smallsetminus triangleright upharpoonleft Leftrightarrow Longrightarrow
curvearrowleft dashrightarrow doublebarwedge downdownarrows hookrightarrow leftleftarrows
leftrightarrow leftthreetimes longrightarrow looparrowright ntriangleright rightarrowtail
rightharpoonup sphericalangle trianglelefteq upharpoonright bigtriangledown circlearrowleft
curvearrowright downharpoonleft leftharpoondown leftrightarrows nLeftrightarrow nleftrightarrow
ntrianglelefteq rightleftarrows rightsquigarrow rightthreetimes trianglerighteq vartriangleleft
circlearrowright downharpoonright ntrianglerighteq rightharpoondown rightrightarrows
twoheadleftarrow vartriangleright blacktriangledown blacktriangleleft leftrightharpoons
rightleftharpoons twoheadrightarrow Longleftrightarrow blacktriangleright longleftrightarrow
overleftrightarrow leftrightsquigarrow
"""

SHARED = _NAMES.split()
"""Their commands without the backslash, the shortest first."""
