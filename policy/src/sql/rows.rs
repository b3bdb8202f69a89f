//! Whether a statement takes the rows of a guarded table, one with a blocked column, whole.
//!
//! Scopes are not resolved: a name that stands for such a table anywhere does so everywhere. Every other
//! relation is open. That includes CTEs and subqueries, whose own text is held to the same rules.

use std::collections::{HashMap, HashSet};
use std::ops::ControlFlow;

use sqlparser::ast::{
    Expr, GroupByExpr, Ident, InTarget, ObjectName, OrderByKind, Query, Select, SelectItem,
    SelectItemQualifiedWildcardKind, SetExpr, Statement, TableFactor, TableWithJoins, Visit, Visitor,
};
use sqlparser::tokenizer::Location;
use stator_bundle::tables::Table;

use super::{FUNCTIONS, significant, targets};

/// One thing that a name stands for.
#[derive(Clone, Copy)]
enum Relation<'a> {
    Open,
    /// A guarded table, by its own name.
    Table(&'a Table),
    Alias(&'a Table),
    /// A join with a guarded table in it, or a row that is being changed.
    Mixed,
}

/// What a statement calls its relations, and the names that it uses as values.
pub(super) struct Names<'a> {
    touched: &'a [&'a Table],
    guarded: &'a [&'a Table],
    relations: HashMap<String, Vec<Relation<'a>>>,
    values: HashSet<Vec<String>>,
    /// The names in ORDER BY and GROUP BY that stand for a column of the result.
    outputs: HashSet<*const Expr>,
    /// Each `*` over nothing but open relations.
    plain_stars: Vec<Location>,
    /// Each `name.*`.
    named_stars: Vec<(String, Location)>,
}

/// Names that differ only in case count as one, which can only refuse more.
fn lower(name: &str) -> String {
    significant(name).to_lowercase()
}

fn last_part(name: &ObjectName) -> String {
    name.0.last().and_then(|part| part.as_ident()).map(|part| lower(&part.value)).unwrap_or_default()
}

/// As Postgres compares names.
fn exact(name: &Ident) -> String {
    if name.quote_style.is_some() { name.value.clone() } else { name.value.to_ascii_lowercase() }
}

fn has_column(table: &Table, name: &str) -> bool {
    table.columns.iter().any(|column| lower(&column.name) == name)
}

impl<'a> Names<'a> {
    /// An error completes the sentence "The statement …".
    pub(super) fn of(
        statement: &Statement,
        touched: &'a [&'a Table],
        guarded: &'a [&'a Table],
    ) -> Result<Self, &'static str> {
        let mut names = Self {
            touched,
            guarded,
            relations: HashMap::new(),
            values: HashSet::new(),
            outputs: HashSet::new(),
            plain_stars: Vec::new(),
            named_stars: Vec::new(),
        };
        for &table in guarded {
            names.bind(&table.name, Relation::Table(table));
        }
        match statement.visit(&mut names) {
            ControlFlow::Break(what) => Err(what),
            ControlFlow::Continue(()) => Ok(names),
        }
    }

    fn bind(&mut self, name: &str, relation: Relation<'a>) {
        self.relations.entry(lower(name)).or_default().push(relation);
    }

    /// The guarded tables that `name` may be.
    fn guarded_as(&self, name: &ObjectName) -> Vec<&'a Table> {
        let name = last_part(name);
        self.guarded.iter().copied().filter(|table| lower(&table.name) == name).collect()
    }

    fn is_guarded(&self, factor: &TableFactor) -> bool {
        match factor {
            TableFactor::Table { name, .. } => !self.guarded_as(name).is_empty(),
            TableFactor::NestedJoin { table_with_joins, .. } => self.joins_guarded(table_with_joins),
            _ => false,
        }
    }

    fn joins_guarded(&self, from: &TableWithJoins) -> bool {
        self.is_guarded(&from.relation) || from.joins.iter().any(|join| self.is_guarded(&join.relation))
    }

    /// Whether `name` stands for open relations, and for no others.
    pub(super) fn is_open(&self, name: &str) -> bool {
        let relations = self.relations.get(&lower(name));
        relations.is_some_and(|relations| relations.iter().all(|relation| matches!(relation, Relation::Open)))
    }

    /// Whether `name` stands for a guarded table anywhere.
    fn is_guarded_name(&self, name: &str) -> bool {
        self.relations.contains_key(&lower(name)) && !self.is_open(name)
    }

    /// The places of the stars that stand for no blocked column.
    pub(super) fn open_stars(&self) -> HashSet<Location> {
        let named = self.named_stars.iter().filter(|(name, _)| self.is_open(name));
        named.map(|(_, place)| *place).chain(self.plain_stars.iter().copied()).collect()
    }

    /// A column of the result wins over a relation, but only as the whole of a term.
    fn note_outputs<'e>(&mut self, select: &Select, terms: impl Iterator<Item = &'e Expr>) {
        let alias = |item: &SelectItem| match item {
            SelectItem::ExprWithAlias { alias, .. } => Some(exact(alias)),
            _ => None,
        };
        let aliases: HashSet<String> = select.projection.iter().filter_map(alias).collect();
        for term in terms {
            if matches!(term, Expr::Identifier(name) if aliases.contains(&exact(name))) {
                self.outputs.insert(std::ptr::from_ref(term));
            }
        }
    }

    /// In Postgres, `people.to_json` is a function of the whole row, unless it is a column.
    fn is_function_of_row(&self, relations: &[Relation<'_>], name: &str) -> bool {
        let is_column = |relation: &Relation<'_>| match relation {
            Relation::Open => true,
            Relation::Table(table) | Relation::Alias(table) => has_column(table, name),
            Relation::Mixed => self.touched.iter().any(|table| has_column(table, name)),
        };
        !relations.iter().all(is_column)
            || (name.contains("json") && FUNCTIONS.split_whitespace().any(|known| known == name))
    }

    /// In Postgres, `people` is the whole row. A column wins over its own table of that name.
    fn is_row(&self, name: &str) -> bool {
        let is_own_column = |relation: &Relation<'_>| match relation {
            Relation::Table(table) => {
                table.name == name && table.columns.iter().any(|column| column.name == name)
            }
            _ => false,
        };
        self.is_guarded_name(name) && !self.relations.get(name).into_iter().flatten().all(is_own_column)
    }

    /// Whether any name that is used as a value may be a guarded row.
    pub(super) fn takes_row(&self) -> bool {
        self.values.iter().any(|path| match path.as_slice() {
            [.., owner, _] if self.is_open(owner) => false,
            [.., owner, name] => match self.relations.get(owner) {
                Some(relations) => self.is_function_of_row(relations, name),
                None => self.is_row(name),
            },
            [name] => self.is_row(name),
            [] => false,
        })
    }
}

impl Visitor for Names<'_> {
    type Break = &'static str;

    fn pre_visit_statement(&mut self, statement: &Statement) -> ControlFlow<&'static str> {
        let is_guarded =
            targets(statement).into_iter().flatten().any(|name| !self.guarded_as(name).is_empty());
        if is_guarded {
            for name in ["excluded", "old", "new"] {
                self.bind(name, Relation::Mixed);
            }
        }
        match statement {
            Statement::Insert(insert) if is_guarded && insert.columns.is_empty() => {
                ControlFlow::Break("inserts without naming its columns")
            }
            Statement::Insert(insert) if is_guarded && insert.table_alias.is_some() => {
                ControlFlow::Break("gives the table of an INSERT another name")
            }
            Statement::Merge(_) => ControlFlow::Break("is a MERGE"),
            _ => ControlFlow::Continue(()),
        }
    }

    fn pre_visit_query(&mut self, query: &Query) -> ControlFlow<&'static str> {
        // The first arm of a UNION names its columns.
        let mut body = &*query.body;
        while let SetExpr::SetOperation { left, .. } = body {
            body = left;
        }
        if let SetExpr::Select(select) = body
            && let Some(OrderByKind::Expressions(terms)) = query.order_by.as_ref().map(|order| &order.kind)
        {
            self.note_outputs(select, terms.iter().map(|term| &term.expr));
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_select(&mut self, select: &Select) -> ControlFlow<&'static str> {
        if let GroupByExpr::Expressions(terms, _) = &select.group_by {
            self.note_outputs(select, terms.iter());
        }
        let is_guarded = select.from.iter().any(|from| self.joins_guarded(from));
        for item in &select.projection {
            match item {
                SelectItem::Wildcard(_) if is_guarded => return ControlFlow::Break("takes whole rows"),
                SelectItem::Wildcard(star) => self.plain_stars.push(star.wildcard_token.0.span.start),
                SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(name), star) => {
                    self.named_stars.push((last_part(name), star.wildcard_token.0.span.start));
                }
                _ => {}
            }
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_table_factor(&mut self, factor: &TableFactor) -> ControlFlow<&'static str> {
        let is_guarded = self.is_guarded(factor);
        let alias = match factor {
            TableFactor::Table { name, alias: None, .. } if !is_guarded => {
                self.bind(&last_part(name), Relation::Open);
                None
            }
            TableFactor::Table { alias, .. }
            | TableFactor::NestedJoin { alias, .. }
            | TableFactor::Derived { alias, .. } => alias.as_ref(),
            _ => None,
        };
        let Some(alias) = alias else { return ControlFlow::Continue(()) };
        match factor {
            _ if !is_guarded => self.bind(&alias.name.value, Relation::Open),
            _ if !alias.columns.is_empty() => return ControlFlow::Break("renames columns by position"),
            TableFactor::Table { name, .. } => {
                for table in self.guarded_as(name) {
                    self.bind(&alias.name.value, Relation::Alias(table));
                }
            }
            _ => self.bind(&alias.name.value, Relation::Mixed),
        }
        ControlFlow::Continue(())
    }

    fn pre_visit_expr(&mut self, expression: &Expr) -> ControlFlow<&'static str> {
        let path = match expression {
            _ if self.outputs.contains(&std::ptr::from_ref(expression)) => return ControlFlow::Continue(()),
            // SQLite compares with every column of the table.
            Expr::In { target: InTarget::Table { name, .. }, .. } if !self.guarded_as(name).is_empty() => {
                return ControlFlow::Break("takes whole rows");
            }
            Expr::Identifier(name) => std::slice::from_ref(name),
            Expr::CompoundIdentifier(names) => names.as_slice(),
            _ => return ControlFlow::Continue(()),
        };
        self.values.insert(path.iter().map(|name| lower(&name.value)).collect());
        ControlFlow::Continue(())
    }
}
