package compute

import (
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"pollard/internal/compute/formula"
	"pollard/internal/tag"
)

// maxChain bounds how many formulas may wait for each other to be compiled.
const maxChain = 10_000

// Plan is compiled definitions. It never changes, and the nil Plan has none.
type Plan struct {
	// Results has the traits of each definition's tag, or nil for one that is in error.
	Results []*Traits

	slots   []slot
	steps   []step // each after those that it reads
	program formula.Program
}

// slot describes a signal.
type slot struct {
	users  []int32 // the steps that read it
	inputs []int32 // the slots that it is computed from
	Traits
	info     *tag.Info
	def      *Definition // nil for an input
	source   string      // the text of a call with memory; empty for a tag
	disabled bool
}

// step is a definition, or one of its calls with memory. It repeats the few settings that
// each run needs, so that a poll reads its steps as one run of memory.
type step struct {
	code, clear formula.Entry // what it works out; only an alarm with a Clear has the second
	index, out  int32         // its own, and its slot's
	staleAfter  time.Duration
	limits      *Range
	summed      bool // it gives one result for each interval
	copies      bool // code is just its one input
	asksGood    bool
	call        call

	def    *Definition
	inputs []int32
	input  Traits // of code's values
}

// call is a function with memory. It is zero for the step of a definition.
type call struct {
	Op     formula.Op
	Type   formula.Type
	Per    time.Duration
	Source string
}

func (s *step) isCall() bool { return s.call.Op >= formula.Hours }

// errSilent stands for a mistake that has been reported elsewhere.
var errSilent = errors.New("an input is in error")

type compiler struct {
	Plan
	names
	defs     []Definition
	advise   Advise
	problems []Problem
	chain    []int // the definitions under way
	inputs   int   // named so far
}

// Compile checks definitions, and orders them. broken lists tags whose mistakes are
// known already. The plan may be run only if all problems are warnings.
func Compile(inputs []Input, defs []Definition, broken []string, advise Advise) (*Plan, []Problem) {
	c := compiler{names: newNames(inputs, defs, broken), defs: defs, advise: advise}
	c.Results = make([]*Traits, len(defs))
	for i := range defs {
		_ = c.compile(c.byName[defs[i].Info.Name]) // it has added to the problems
	}
	users := make([]int32, 0, min(c.inputs, MaxInputs)+len(c.steps))
	for i := range c.slots { // side by side, as a poll reads them
		users = append(users, c.slots[i].users...)
		c.slots[i].users = users[len(users)-len(c.slots[i].users):]
	}
	plan := c.Plan
	return &plan, c.problems
}

// compile gives a tag its slot, once those of its inputs have theirs.
func (c *compiler) compile(t *named) error {
	switch {
	case t.state == compiled:
		return nil
	case t.state == failed:
		return errSilent
	case t.state == underWay:
		return c.cycle(t)
	case t.input != nil:
		t.slot, t.state = c.addSlot(slot{Traits: t.input.Traits, info: t.input.Info, disabled: t.disabled}), compiled
		return nil
	case len(c.chain) == maxChain:
		return fmt.Errorf("it ends a chain of more than %d formulas: shorten that", maxChain)
	}
	t.state, c.chain = underWay, append(c.chain, t.def)
	inClear, err := c.define(t)
	t.state, c.chain = compiled, c.chain[:len(c.chain)-1]
	if err == nil {
		return nil
	}
	if t.state = failed; !errors.Is(err, errSilent) {
		c.problems = append(c.problems, Problem{Definition: t.def, InClear: inClear, Message: err.Error()})
	}
	return errSilent
}

func (c *compiler) cycle(t *named) error {
	const shown = 6
	var through []string
	for _, i := range c.chain[slices.Index(c.chain, t.def):] {
		through = append(through, c.defs[i].Info.Name)
	}
	if through = through[:len(through)-1]; len(through) == 0 {
		return errors.New("it depends on itself: name another tag, or use a function with memory, such as integral")
	}
	return fmt.Errorf("it depends on itself, through %s: break the circle", strings.Join(through[:min(len(through), shown)], " and "))
}

// define adds the steps of a definition.
func (c *compiler) define(t *named) (inClear bool, err error) {
	def := &c.defs[t.def]
	var root, clearing *formula.Node
	if root, err = c.bind(def.Formula, t, false); err != nil {
		return false, err
	}
	if def.Alarm != nil && def.Alarm.Clear != "" {
		if clearing, err = c.bind(def.Alarm.Clear, t, true); err != nil {
			return true, err
		}
	}
	s := step{def: def, input: c.traitsOf(root)}
	result := s.input
	result.Checked = result.Checked || def.Counter
	if def.Rollover != 0 {
		result.Zero, result.Wrap = 0, def.Rollover
	}
	switch {
	case def.Alarm != nil:
		result.Every = 0
	case def.Summary != "" && def.Summary != Last && !root.Type.IsNumber():
		return false, fmt.Errorf("it is %s, and summary = %q is for numbers: write if(c, 1, 0) for a condition", root.Type, def.Summary)
	case def.Summary != "":
		if def.Every < s.input.Interval {
			c.warn(t, false, "its inputs are read less often than its interval: raise every, or poll them faster")
		}
		if def.Rollover != 0 {
			s.input.Zero, s.input.Wrap = result.Zero, result.Wrap
		}
		result = Traits{Kind: result.Kind, Interval: def.Every, Every: def.Every, StaleAfter: def.Every + result.StaleAfter,
			Source: digest(result.Source, string(def.Summary), def.Every.String())}
		if def.Summary == Mean {
			result.Kind = tag.KindFloat64
		}
	}
	if def.StaleAfter != 0 {
		result.StaleAfter = def.StaleAfter
	}
	t.slot = c.addStep(s, slot{Traits: result}, root, clearing)
	c.Results[t.def] = &result
	return false, nil
}

// bind parses a formula, finds its tags, checks it, and adds the steps of its calls.
func (c *compiler) bind(text string, t *named, inClear bool) (*formula.Node, error) {
	f, err := formula.Parse(text)
	if name, unknown := errors.AsType[formula.UnknownFunction](err); unknown {
		all := formula.Functions()
		return nil, fmt.Errorf("%w: %s", err, c.advise(string(name), all, "use one of "+strings.Join(all, ", ")))
	} else if err != nil {
		return nil, err
	}
	for _, n := range f.Names {
		if err := c.resolve(n, t, inClear); err != nil {
			return nil, err
		}
	}
	if err := f.Root.Check(); err != nil {
		return nil, err
	}
	def := &c.defs[t.def]
	if def.Alarm != nil && f.Root.Type != formula.Bool {
		return nil, fmt.Errorf("it is %s, but an alarm needs true or false: compare it, as in temperature > 45", f.Root.Type)
	}
	for _, n := range f.Calls {
		s := step{def: def, call: call{n.Op, n.Type, n.Per, n.Source}, input: c.traitsOf(n.Args[0])}
		n.Slot = c.addStep(s, slot{source: n.Source, Traits: Traits{Kind: n.Type.Kind(), Interval: s.input.Interval,
			Checked: n.Op != formula.Rate, StaleAfter: s.input.StaleAfter, Source: digest(n.Op.String(), n.Per.String(), s.input.Source)}}, n.Args[0], nil)
	}
	return f.Root, nil
}

// traitsOf returns the traits of a node's values. They come as often as those of its
// fastest input, and a constant's at each tick.
func (c *compiler) traitsOf(n *formula.Node) Traits {
	inputs := n.AppendSlots(nil)
	if n.IsSignal() {
		traits := c.slots[n.Slot].Traits
		traits.Source = digest(traits.Source)
		return traits
	}
	traits := Traits{Kind: n.Type.Kind(), Interval: tickInterval, StaleAfter: 10 * tickInterval, Checked: true}
	sources := []string{strings.Join(strings.Fields(n.Source), "")}
	for i, input := range inputs {
		from := &c.slots[input]
		if i == 0 {
			traits.Interval, traits.StaleAfter, traits.Every = from.Interval, from.StaleAfter, from.Every
		}
		if from.Every != traits.Every {
			traits.Every = 0
		}
		traits.mixed = traits.mixed || from.mixed || input != inputs[0]
		traits.Interval, traits.StaleAfter = min(traits.Interval, from.Interval), max(traits.StaleAfter, from.StaleAfter)
		traits.Checked = traits.Checked && from.Checked
		sources = append(sources, from.Source)
	}
	traits.Source = digest(sources...)
	return traits
}

func digest(parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return base64.RawStdEncoding.EncodeToString(sum[:6])
}

func (c *compiler) addSlot(s slot) int32 {
	c.slots = append(c.slots, s)
	return int32(len(c.slots) - 1)
}

// addStep adds a step with the slot that it writes, and returns that. clearing may be nil.
func (c *compiler) addStep(s step, out slot, root, clearing *formula.Node) int32 {
	out.info, out.def, out.disabled = s.def.Info, s.def, s.def.Disabled
	s.out, s.inputs = c.addSlot(out), root.AppendSlots(nil)
	if s.def.Disabled {
		return s.out
	}
	s.staleAfter, s.limits, s.summed = s.def.StaleAfter, s.def.Range, out.Every != 0
	s.code, s.copies, s.asksGood = c.program.Add(root), root.IsSignal(), root.AsksGood()
	if clearing != nil {
		s.clear, s.inputs, s.asksGood = c.program.Add(clearing), clearing.AppendSlots(s.inputs), s.asksGood || clearing.AsksGood()
	}
	slices.Sort(s.inputs)
	s.inputs = slices.Compact(s.inputs)
	for _, input := range s.inputs {
		c.slots[input].users = append(c.slots[input].users, int32(len(c.steps)))
	}
	s.index, c.slots[s.out].inputs = int32(len(c.steps)), s.inputs
	c.steps = append(c.steps, s)
	return s.out
}

func (c *compiler) warn(t *named, inClear bool, message string) {
	c.problems = append(c.problems, Problem{Definition: t.def, InClear: inClear, Warning: true, Message: message})
}

// Alarms returns the names of the alarms that are judged.
func (p *Plan) Alarms() (names []string) {
	for i := 0; p != nil && i < len(p.steps); i++ {
		if s := &p.steps[i]; s.def.Alarm != nil && !s.isCall() {
			names = append(names, s.def.Info.Name)
		}
	}
	return names
}

// Runs reports whether the plan has anything to work out.
func (p *Plan) Runs() bool { return p != nil && len(p.steps) > 0 }
