//! What each row of a form came from, in terms that do not depend on the order of its rows.

/// A part of the model, numbered in the order in which it is written or met.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Statement {
    #[default]
    Objective,
    /// The attribute of a variable.
    Attribute(u32),
    Constraint(u32),
    /// The call of a function, with the rows of its term or of its graph.
    Function(u32),
    /// The equalities that give an expression a column of its own.
    Names,
    /// The rows without a bound or a function: an envelope's inputs, or the columns of the textbook form.
    Free,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Origin {
    pub statement: Statement,
    /// Counts the statement's rows. Those of a constraint go by comparison, then by pair of sides, then by entry.
    pub entry: u32,
}

impl Origin {
    pub fn first_of(statement: Statement) -> Self {
        Self { statement, entry: 0 }
    }

    pub fn after(self, count: usize) -> Self {
        Self { entry: self.entry + count as u32, ..self }
    }

    /// Moves on by so many rows, and returns the origin of the first of them.
    pub fn take(&mut self, count: usize) -> Self {
        std::mem::replace(self, self.after(count))
    }

    /// As saved solvers store it.
    pub fn code(self) -> u64 {
        let (kind, index) = match self.statement {
            Statement::Objective => (0, 0),
            Statement::Attribute(index) => (1, index),
            Statement::Constraint(index) => (2, index),
            Statement::Function(index) => (3, index),
            Statement::Names => (4, 0),
            Statement::Free => (5, 0),
        };
        kind << 60 | u64::from(index) << 32 | u64::from(self.entry)
    }
}
