package lua

// maxOutlinedBytes bounds the sources that get an outline, which is much bigger than the code.
const maxOutlinedBytes = 256 << 10

// Outline shows where the values of a chunk come from and where they go, regardless of
// the order of its statements. It lets a host prove things about a program before it runs.
//
// It follows only names, strings, indexes, calls, functions and tables. A nil *Term is
// any other expression, and a term that goes anywhere else has the use Unknown.
type Outline struct {
	Terms []*Term
}

// Term is one expression of the source.
type Term struct {
	Kind TermKind
	// Text is a global's name, a string's contents, or the key of an index if that is a string.
	Text string
	// Of is the table of an index, the function of a call, or the call that a loop goes through.
	Of       *Term
	Variable *Variable
	// Args are a call's. If IsOpen, the last of them may give any number of values.
	Args   []*Term
	IsOpen bool
	// Parameters are a function's.
	Parameters []*Variable

	Use Use
	// User is the index, call or table that uses the term.
	User *Term
	// Target is the variable that a Bound term goes to.
	Target *Variable
	// Field is the key under which a Stored term goes into its User.
	Field string
}

// TermKind is the form of a term.
type TermKind uint8

// The kinds of term.
const (
	GlobalTerm TermKind = iota
	LocalTerm
	StringTerm
	IndexTerm
	CallTerm
	FunctionTerm
	TableTerm
	// LoopValueTerm is the second variable's value in "for k, v in f()".
	LoopValueTerm
)

// Use is what happens to a term's value.
type Use uint8

// The uses.
const (
	Unknown  Use = iota
	Assigned     // it is the left side of an assignment
	Bound        // it is assigned to a local variable
	Indexed
	Called
	Passed   // it is an argument
	Measured // by the # operator
	Iterated // it is all that follows "in"
	Stored   // it is a named field in a table's constructor
)

// Variable is a local variable or a parameter.
type Variable struct {
	// Values is all that is assigned to it, but for the arguments of calls.
	Values []*Term
	// Mentions are the terms that name it.
	Mentions []*Term
}

// The methods below do nothing on nil, which is how an outline is turned off.

func (o *Outline) add(t Term) *Term {
	if o == nil {
		return nil
	}
	added := new(Term)
	*added = t
	o.Terms = append(o.Terms, added)
	return added
}

func (o *Outline) newVariable() *Variable {
	if o == nil {
		return nil
	}
	return &Variable{}
}

func (o *Outline) read(v *Variable) *Term {
	t := o.add(Term{Kind: LocalTerm, Variable: v})
	if t != nil {
		v.Mentions = append(v.Mentions, t)
	}
	return t
}

func (o *Outline) index(table, key *Term) *Term {
	t := o.add(Term{Kind: IndexTerm, Of: table, Text: key.stringContents()})
	table.use(Indexed, t)
	return t
}

func (o *Outline) call(function *Term, args []*Term, isOpen bool) *Term {
	t := o.add(Term{Kind: CallTerm, Of: function, Args: args, IsOpen: isOpen})
	function.use(Called, t)
	for _, arg := range args {
		arg.use(Passed, t)
	}
	return t
}

func (o *Outline) field(table, key, value *Term) {
	if name := key.stringContents(); name != "" && value != nil {
		value.use(Stored, table)
		value.Field = name
	}
}

func (o *Outline) loopValue(afterIn []*Term) *Term {
	if len(afterIn) != 1 {
		return nil
	}
	afterIn[0].use(Iterated, nil)
	return o.add(Term{Kind: LoopValueTerm, Of: afterIn[0]})
}

func (t *Term) stringContents() string {
	if t == nil || t.Kind != StringTerm {
		return ""
	}
	return t.Text
}

func (t *Term) use(use Use, user *Term) {
	if t != nil {
		t.Use, t.User = use, user
	}
}

// assign records that t is the left side of an assignment.
func (t *Term) assign(value *Term) {
	if t != nil {
		t.Use = Assigned
		t.Variable.assign(value)
	}
}

func (v *Variable) assign(value *Term) {
	if v == nil {
		return
	}
	v.Values = append(v.Values, value)
	if value != nil {
		value.Use, value.Target = Bound, v
	}
}
