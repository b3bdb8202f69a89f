//! Keeps the digits of integer literals beyond 2^53, which JavaScript would round.
//!
//! Such a literal is nearly always an id, and becomes a BigInt, as it would in a response. One that is
//! round, or that the script computes with, stays a Number, since arithmetic cannot mix the two.

mod flow;

use oxc::ast::ast::{
    BinaryExpression, BinaryOperator, Expression, NumericLiteral, Program, PropertyKey, TSEnumDeclaration,
};
use oxc::ast_visit::{Visit, walk};
use oxc::span::{GetSpan, Span};

use crate::edits::Edits;
use flow::Verdict;

const MAX_SAFE_INTEGER: f64 = 9_007_199_254_740_991.0;
/// The digits of [`MAX_SAFE_INTEGER`].
const MIN_DIGITS: usize = 16;
/// A literal with no more significant digits than this is a quantity, not an id.
const MAX_ROUND_DIGITS: usize = 6;

/// The function that stands in for `===` beside a long id.
pub(crate) const SAME_ID: &str = "$sameId$";
/// A BigInt also equals its text. It equals its rounded Number too, as the literal did before it was one.
/// `==` would not do that, and would take the text for equal to the Numbers near it.
pub(crate) const SAME_ID_DECLARATION: &str = "function $sameId$(a, b) { \
    if (typeof a === typeof b) return a === b; \
    if (typeof b === 'bigint') return $sameId$(b, a); \
    return typeof a === 'bigint' && (b === `${a}` || b === +`${a}`); }";

/// Whether `text` has enough digits in a row to be worth a closer look.
pub(crate) fn may_be_in(text: &str) -> bool {
    let mut digits = 0;
    for byte in text.bytes() {
        match byte {
            b'0'..=b'9' => digits += 1,
            b'_' => {}
            _ => digits = 0,
        }
        if digits == MIN_DIGITS {
            return true;
        }
    }
    false
}

/// The program's text with its long integers kept, and every line where it was.
pub(crate) fn keep_digits(program: &Program<'_>) -> String {
    let mut rewriter = Rewriter { verdict: flow::follow(program), edits: Edits::default() };
    rewriter.visit_program(program);
    rewriter.edits.apply(program.source_text)
}

/// Whether `digits` is a decimal integer that a Number may not hold.
fn is_long(digits: &str) -> bool {
    !digits.starts_with('0')
        && digits.bytes().all(|byte| byte.is_ascii_digit())
        && digits.parse::<f64>().is_ok_and(|value| value > MAX_SAFE_INTEGER)
}

/// The digits of a literal, if it is a long integer.
fn long_digits(literal: &NumericLiteral<'_>) -> Option<String> {
    let digits = literal.raw?.replace('_', "");
    is_long(&digits).then_some(digits)
}

fn is_round(digits: &str) -> bool {
    digits.trim_end_matches('0').len() <= MAX_ROUND_DIGITS
}

/// Whether `expression` is a long integer written as a string or as a BigInt.
fn is_exact_id(expression: &Expression<'_>) -> bool {
    let text = match expression {
        Expression::StringLiteral(text) => Some(text.value),
        Expression::TemplateLiteral(template) => template.single_quasi(),
        Expression::BigIntLiteral(integer) => Some(integer.value),
        _ => None,
    };
    text.is_some_and(|text| is_long(text.strip_prefix('-').unwrap_or(&text)))
}

/// `expression` without its parentheses, types and minus sign.
fn unsigned<'e, 'a>(expression: &'e Expression<'a>) -> &'e Expression<'a> {
    match expression.get_inner_expression() {
        Expression::UnaryExpression(unary) if unary.operator.as_str() == "-" => {
            unary.argument.get_inner_expression()
        }
        inner => inner,
    }
}

struct Rewriter<'a> {
    verdict: Verdict<'a>,
    edits: Edits,
}

impl<'a> Rewriter<'a> {
    fn is_id(&self, expression: &Expression<'a>) -> bool {
        match unsigned(expression) {
            Expression::NumericLiteral(literal) => long_digits(literal).is_some(),
            Expression::Identifier(variable) => self.verdict.holds_id(variable.name.as_str()),
            other => is_exact_id(other),
        }
    }

    /// Here even a round literal can be a BigInt, since nothing else is done with it.
    fn visit_compared(&mut self, side: &Expression<'a>) {
        match unsigned(side) {
            Expression::NumericLiteral(literal) if long_digits(literal).is_some() => {
                self.edits.insert(literal.span.end, "n");
            }
            _ => self.visit_expression(side),
        }
    }
}

impl<'a> Visit<'a> for Rewriter<'a> {
    fn visit_numeric_literal(&mut self, literal: &NumericLiteral<'a>) {
        if self.verdict.becomes_bigint(literal.span) {
            self.edits.insert(literal.span.end, "n");
        }
    }

    fn visit_property_key(&mut self, key: &PropertyKey<'a>) {
        let PropertyKey::NumericLiteral(literal) = key else { return walk::walk_property_key(self, key) };
        if let Some(digits) = long_digits(literal).filter(|digits| !is_round(digits)) {
            self.edits.replace(literal.span, format!("\"{digits}\""));
        }
    }

    /// An enum cannot hold a BigInt.
    fn visit_ts_enum_declaration(&mut self, _: &TSEnumDeclaration<'a>) {}

    fn visit_binary_expression(&mut self, binary: &BinaryExpression<'a>) {
        let negation = match binary.operator {
            BinaryOperator::StrictEquality | BinaryOperator::Equality => "",
            BinaryOperator::StrictInequality | BinaryOperator::Inequality => "!",
            _ => return walk::walk_binary_expression(self, binary),
        };
        // `id == null` must stay loose, so only a comparison with a Number literal is replaced there.
        let is_loose = matches!(binary.operator, BinaryOperator::Equality | BinaryOperator::Inequality);
        let is_replaced = [&binary.left, &binary.right].into_iter().any(|side| {
            self.is_id(side) && (!is_loose || matches!(unsigned(side), Expression::NumericLiteral(_)))
        });
        if !is_replaced {
            return walk::walk_binary_expression(self, binary);
        }
        let operator = Span::new(binary.left.span().end, binary.right.span().start);
        self.edits.insert(binary.span.start, format!(" {negation}{SAME_ID}("));
        self.visit_compared(&binary.left);
        self.edits.replace(operator, ",");
        self.visit_compared(&binary.right);
        self.edits.insert(binary.span.end, ")");
    }
}

#[cfg(test)]
mod tests {
    use super::may_be_in;

    const ID: &str = "725000000000000123";

    /// The code that runs for a script in which `ID` stands for a long integer.
    fn prepared(script: &str) -> String {
        crate::prepare(&script.replace("ID", ID), &[]).unwrap().code
    }

    #[test]
    fn only_sixteen_digits_in_a_row_get_a_closer_look() {
        assert!(may_be_in("a(9_007_199_254_740_993)"));
        assert!(!may_be_in("900719925474099 + 900719925474099"));
    }

    #[test]
    fn an_id_becomes_a_bigint() {
        for script in [
            "f({ id: ID })",
            "const id: number = ID; f(id as number)",
            "f(-ID)",
            "f('/tickets/' + ID + '/notes')",
            "const base = '/tickets/'; f(base + ID)",
            "for (const id of [ID, 2]) f(`${id}`)",
            "const ids = [ID]; f(ids.length - 1)",
            "api.items.get({ id: ID }); list.sort((a, b) => a.id - b.id)",
            "BigInt(ID) + 1n",
        ] {
            assert!(prepared(script).contains(&format!("{ID}n")), "{script}");
        }
        assert!(prepared("f(9007199254740993)").contains("9007199254740993n"));
    }

    #[test]
    fn a_quantity_stays_a_number() {
        for script in [
            "f(9007199254740991, 1000000000000000000, 1234560000000000000, ID.5, IDe2, 0xID)",
            "ID / 1000",
            "x + ID",
            "+ID",
            "Math.max(...[1, ID])",
            "new Date(-(ID))",
            "(ID).toFixed(2)",
            "let total = ID; total += 1",
            "const a = x ?? ID, b = a; b % 2",
            "const wei = { balance: ID }; wei.balance / 1e18",
            "const { balance: b } = { balance: ID }; b / 1e18",
            "[ID].map((n) => n * 2)",
            "const all = []; all.push(ID); all[0] * 2",
            "for (const n of [ID]) f(n >> 1)",
            "function half(n) { return n / 2 } half(ID)",
            "const big = () => ID; big() * 2",
            "function big() { return ID } big() * 2",
            "enum E { A = ID }; E.A",
        ] {
            let code = prepared(script);
            assert!(!(0..10).any(|digit| code.contains(&format!("{digit}n"))), "{script}: {code}");
        }
    }

    #[test]
    fn a_comparison_keeps_its_lines() {
        let code = prepared("a // why\n!==\nID;\nlast");
        assert!(code.contains("!$sameId$(a,") && code.contains("function $sameId$"), "{code}");
        assert_eq!(code.lines().position(|line| line.contains("last")), Some(3));
    }

    #[test]
    fn other_comparisons_are_left_alone() {
        assert!(!prepared("const id = ID; f(id == null, a === b, a === '0ID')").contains("$sameId$"));
    }
}
