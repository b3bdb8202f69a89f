//! Keeps the first and the last lines that a script logs, within a budget.

use std::collections::VecDeque;

#[derive(Debug, Default)]
pub(crate) struct Logs {
    budget: usize,
    head: Vec<String>,
    head_chars: usize,
    tail: VecDeque<(String, usize)>,
    tail_chars: usize,
    dropped: usize,
}

impl Logs {
    pub(crate) fn new(budget: usize) -> Self {
        Self { budget, ..Self::default() }
    }

    pub(crate) fn push(&mut self, line: &str) {
        const CUT: &str = "… (truncated)";
        let longest = (self.budget * 3 / 4).max(self.budget.saturating_sub(self.head_chars + 400));
        let line = match line.chars().nth(longest) {
            Some(_) => line.chars().take(longest.saturating_sub(CUT.len())).chain(CUT.chars()).collect(),
            None => line.to_owned(),
        };
        let chars = line.chars().count() + 1;
        if self.tail.is_empty() && self.dropped == 0 && self.head_chars + chars <= self.budget / 4 {
            self.head_chars += chars;
            return self.head.push(line);
        }
        self.tail_chars += chars;
        self.tail.push_back((line, chars));
        while self.head_chars + self.tail_chars > self.budget + 1
            && let Some((_, chars)) = self.tail.pop_front()
        {
            self.tail_chars -= chars;
            self.dropped += 1;
        }
    }

    pub(crate) fn into_lines(self) -> Vec<String> {
        let gap = (self.dropped > 0).then(|| format!("… {} lines truncated …", self.dropped));
        self.head.into_iter().chain(gap).chain(self.tail.into_iter().map(|(line, _)| line)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::Logs;

    #[test]
    fn the_middle_of_a_flood_is_dropped() {
        let mut logs = Logs::new(40);
        (0..1000).for_each(|n| logs.push(&format!("{n:04}")));
        assert_eq!(
            logs.into_lines(),
            ["0000", "0001", "… 992 lines truncated …", "0994", "0995", "0996", "0997", "0998", "0999"]
        );
    }
}
