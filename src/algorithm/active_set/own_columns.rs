//! The responses of rows that one worker has solved for, where those of all rows are not stored.

pub struct OwnColumns {
    values: Vec<f64>,
    /// Where each row's column begins, and the rows that have one.
    starts: Vec<Option<usize>>,
    solved: Vec<usize>,
    /// The rows that this instance has asked for.
    is_used: Vec<bool>,
    used: Vec<usize>,
    /// The most columns that one instance may use.
    room: usize,
    /// The most that earlier instances may leave behind.
    kept: usize,
}

impl OwnColumns {
    /// With `is_fixed`, a column is the same in every instance, and the same rows tend to be active again.
    pub fn new(rows: usize, room: usize, is_fixed: bool) -> Self {
        let kept = if is_fixed { room } else { 0 };
        let most = rows.min(room + kept);
        Self {
            values: Vec::with_capacity(most * rows),
            starts: vec![None; rows],
            solved: Vec::with_capacity(most),
            is_used: vec![false; rows],
            used: Vec::with_capacity(room),
            room,
            kept,
        }
    }

    pub fn begin_instance(&mut self) {
        self.used.drain(..).for_each(|row| self.is_used[row] = false);
        if self.solved.len() > self.kept {
            self.solved.drain(..).for_each(|row| self.starts[row] = None);
            self.values.clear();
        }
    }

    pub fn is_used(&self, row: usize) -> bool {
        self.is_used[row]
    }

    /// Counts rows as used by this instance, unless there is no room for them.
    pub fn take_up(&mut self, rows: &[usize]) -> Option<()> {
        for &row in rows {
            if !self.is_used[row] {
                (self.used.len() < self.room).then_some(())?;
                self.is_used[row] = true;
                self.used.push(row);
            }
        }
        Some(())
    }

    pub fn get(&self, row: usize) -> Option<&[f64]> {
        self.starts[row].map(|start| &self.values[start..][..self.starts.len()])
    }

    pub fn insert(&mut self, row: usize, column: impl Iterator<Item = f64>) {
        if self.starts[row].is_none() {
            self.starts[row] = Some(self.values.len());
            self.solved.push(row);
            self.values.extend(column);
        }
    }
}
