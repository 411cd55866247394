package stack

// A frameRule says how to get the caller's registers at one instruction (DWARF 5, 6.4.1).
type frameRule struct {
	cfa    registerRule // the canonical frame address: inRegister or isExpression
	regs   [numRegisters]registerRule
	signal bool
}

type registerRule struct {
	kind       ruleKind
	register   uint64
	offset     int64
	expression []byte
}

type ruleKind uint8

const (
	unchanged ruleKind = iota
	undefined
	atOffset // from the CFA
	isOffset
	inRegister // plus the offset
	atExpression
	isExpression
)

// ruleAt runs the entry's call frame instructions up to an address (DWARF 5, 6.4.2 and 7.24).
func (f *fde) ruleAt(pc uint64) *frameRule {
	const maxSaved = 16
	rule := frameRule{signal: f.signal}
	var initial frameRule
	var saved []frameRule
	set := func(register uint64, to registerRule) {
		if register < numRegisters {
			rule.regs[register] = to
		}
	}
	restore := func(register uint64) { set(register, initial.regs[register%numRegisters]) }
	at := f.start
	for _, r := range []reader{f.cie.program, f.program} {
		unsigned := func() int64 { return int64(r.uleb()) * f.dataAlign }
		signed := func() int64 { return r.sleb() * f.dataAlign }
		for r.more() && at <= pc {
			op := r.byte()
			operand := uint64(op & 0x3f)
			if op >= 0x40 {
				op &= 0xc0
			}
			switch op {
			case 0x00: // DW_CFA_nop
			case 0x40: // advance_loc
				at += operand * f.codeAlign
			case 0x02, 0x03, 0x04: // advance_loc1, 2 and 4
				at += r.uint(1<<(op-2)) * f.codeAlign
			case 0x80: // offset
				set(operand, registerRule{kind: atOffset, offset: unsigned()})
			case 0x05: // offset_extended
				set(r.uleb(), registerRule{kind: atOffset, offset: unsigned()})
			case 0x11: // offset_extended_sf
				set(r.uleb(), registerRule{kind: atOffset, offset: signed()})
			case 0x14: // val_offset
				set(r.uleb(), registerRule{kind: isOffset, offset: unsigned()})
			case 0x15: // val_offset_sf
				set(r.uleb(), registerRule{kind: isOffset, offset: signed()})
			case 0xc0: // restore
				restore(operand)
			case 0x06: // restore_extended
				restore(r.uleb())
			case 0x07: // undefined
				set(r.uleb(), registerRule{kind: undefined})
			case 0x08: // same_value
				set(r.uleb(), registerRule{})
			case 0x09: // register
				set(r.uleb(), registerRule{kind: inRegister, register: r.uleb()})
			case 0x10: // expression
				set(r.uleb(), registerRule{kind: atExpression, expression: r.take(r.uleb())})
			case 0x16: // val_expression
				set(r.uleb(), registerRule{kind: isExpression, expression: r.take(r.uleb())})
			case 0x0a: // remember_state
				need(len(saved) < maxSaved)
				r.work.spend(numRegisters)
				saved = append(saved, rule)
			case 0x0b: // restore_state
				rule, saved = saved[len(saved)-1], saved[:len(saved)-1]
			case 0x0c: // def_cfa
				rule.cfa = registerRule{kind: inRegister, register: r.uleb(), offset: int64(r.uleb())}
			case 0x12: // def_cfa_sf
				rule.cfa = registerRule{kind: inRegister, register: r.uleb(), offset: signed()}
			case 0x0d: // def_cfa_register
				rule.cfa.kind, rule.cfa.register = inRegister, r.uleb()
			case 0x0e: // def_cfa_offset
				rule.cfa.offset = int64(r.uleb())
			case 0x13: // def_cfa_offset_sf
				rule.cfa.offset = signed()
			case 0x0f: // def_cfa_expression
				rule.cfa = registerRule{kind: isExpression, expression: r.take(r.uleb())}
			case 0x2e: // GNU_args_size
				r.uleb()
			default:
				panic(errMalformed)
			}
		}
		initial = rule
	}
	return &rule
}

// apply returns the caller's frame.
func (rule *frameRule) apply(f frame, memory *space) frame {
	var cfa uint64
	if rule.cfa.kind == isExpression {
		cfa = evaluate(rule.cfa.expression, &f, memory)
	} else {
		cfa = f.regs[rule.cfa.register] + uint64(rule.cfa.offset)
	}
	caller := frame{regs: f.regs}
	caller.regs[rsp], caller.regs[rip] = cfa, 0
	for i, r := range rule.regs {
		switch value := &caller.regs[i]; r.kind {
		case undefined:
			*value = 0
		case atOffset:
			*value = memory.word(cfa + uint64(r.offset))
		case isOffset:
			*value = cfa + uint64(r.offset)
		case inRegister:
			*value = f.regs[r.register]
		case atExpression:
			*value = memory.word(evaluate(r.expression, &f, memory, cfa))
		case isExpression:
			*value = evaluate(r.expression, &f, memory, cfa)
		}
	}
	return caller
}

// evaluate runs a DWARF expression (DWARF 5, 2.5 and 7.7.1). It knows what is used for PLTs, realigned stacks and hand-written assembly.
func evaluate(expression []byte, f *frame, memory *space, stack ...uint64) uint64 {
	work := budget(256)
	pop := func() uint64 {
		top := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		return top
	}
	for r := (reader{expression, 0, &work}); r.more(); {
		var value uint64
		switch op := r.byte(); {
		case op == 0x06: // DW_OP_deref
			value = memory.word(pop())
		case op >= 0x08 && op <= 0x0f && op%2 == 0: // const1u to const8u
			value = r.uint(1 << ((op - 0x08) / 2))
		case op >= 0x08 && op <= 0x0f: // const1s to const8s
			value = uint64(r.int(1 << ((op - 0x08) / 2)))
		case op == 0x10: // constu
			value = r.uleb()
		case op == 0x11: // consts
			value = uint64(r.sleb())
		case op == 0x12: // dup
			value = stack[len(stack)-1]
		case op == 0x13: // drop
			pop()
			continue
		case op == 0x23: // plus_uconst
			value = pop() + r.uleb()
		case op >= 0x30 && op <= 0x4f: // lit0 to lit31
			value = uint64(op - 0x30)
		case op >= 0x70 && op <= 0x8f: // breg0 to breg31
			value = f.regs[op-0x70] + uint64(r.sleb())
		default:
			right := pop()
			value = operate(op, pop(), right)
		}
		stack = append(stack, value)
	}
	return pop()
}

func operate(op byte, a, b uint64) uint64 {
	switch op {
	case 0x1a:
		return a & b
	case 0x1c:
		return a - b
	case 0x1e:
		return a * b
	case 0x21:
		return a | b
	case 0x22:
		return a + b
	case 0x24:
		return a << b
	case 0x25:
		return a >> b
	case 0x2a:
		if int64(a) >= int64(b) {
			return 1
		}
		return 0
	}
	panic(errMalformed)
}
