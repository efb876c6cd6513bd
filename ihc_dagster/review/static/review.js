// The review pages' behaviour. The server renders all HTML; this file only sends decisions and moves the focus.
"use strict";

const dataset = document.body.dataset.name;
const POLL_MILLISECONDS = 1500;
const SEARCH_DELAY_MILLISECONDS = 200;
const undoKey = `undo ${dataset}`;

const one = (selector, within = document) => within.querySelector(selector);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const plural = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

// Talking to the server.

function say(text, isProblem = false) {
  one("#message").textContent = text;
  one("#message").classList.toggle("problem", isProblem);
}

async function ask(address, options) {
  const response = await fetch(address, options).catch(() => {
    throw new Error("The server does not answer. Is `ihc review serve` still running?");
  });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

async function post(route, body) {
  const headers = { "Content-Type": "application/json" };
  return (await ask(route, { method: "POST", headers, body: JSON.stringify(body) })).json();
}

async function fetchPart(address, selector) {
  const response = await ask(address, { headers: { "X-Requested-With": "fetch" } });
  return one(selector, new DOMParser().parseFromString(await response.text(), "text/html"));
}

// Actions run one after another, so that quick key presses reach the ledger in their order.
let lastAction = Promise.resolve();
function inTurn(action) {
  lastAction = lastAction.then(action).catch((error) => say(error.message, true));
}

// The list of cards.

const cards = () => all(".card:not([hidden])");

function focusCard(card) {
  if (!card) return;
  card.focus({ preventScroll: true });
  card.scrollIntoView({ block: "nearest" });
}

// Load the page's list again. The cards with these ids come first.
async function reload(firstIds = []) {
  const address = new URL(location.href);
  // The server would otherwise go on to the other tab once this one is empty.
  if (one("#list").dataset.show) address.searchParams.set("show", one("#list").dataset.show);
  for (const id of firstIds) address.searchParams.append("first", id);
  one("#list").replaceWith(await fetchPart(address, "#list"));
  showPicked();
  focusCard(cards()[0]);
}

// What a card asks the server for. Values travel as JSON, which keeps their line breaks and spaces.
function request(card, action) {
  const subject = JSON.parse(card.dataset.subject);
  const input = one(".new-value", card);
  const typed = input.value === input.dataset.initial ? null : input.value;
  if (subject.type === "cells") {
    return { ...subject, action: action === "accept" && typed !== null ? "set" : action, value: typed };
  }
  if (subject.type === "word") {
    return { ...subject, means: action === "reject" ? subject.word : (typed ?? subject.means) };
  }
  if (subject.type === "merge") {
    const [form, ...related] = subject.values;
    const ticked = all(".belongs:checked", card).map((box) => related[Number(box.value)]);
    return { ...subject, form: typed ?? form, values: [form, ...ticked] };
  }
  const takenOut = all(".belongs:not(:checked)", card).map((box) => Number(box.value));
  return { ...subject, action, new_form: typed, taken_out: takenOut };
}

function decideCards(chosen, action) {
  if (!chosen.length) return;
  // Values that only share a word are no suggestion. So there is nothing to reject, or to accept unticked.
  const cannotDecide = (card) => card.matches(".related") && (action === "reject" || !one(".belongs:checked", card));
  if (chosen.some(cannotDecide)) return say("Tick the values that mean the same, or go on to the next card.");
  const requests = chosen.map((card) => request(card, action));
  const next = cards()[cards().indexOf(chosen.at(-1)) + 1];
  for (const card of chosen) card.hidden = true;
  focusCard(next ?? cards().at(-1));
  inTurn(async () => {
    try {
      await send(requests);
    } catch (error) {
      for (const card of chosen) card.hidden = false;
      focusCard(chosen[0]);
      throw error;
    }
    for (const card of chosen) card.remove();
    if (!all(".card").length) await reload();
  });
}

// Returns whether every request was recorded.
async function send(requests) {
  const answer = await post("decide", { dataset, requests });
  const recordedIds = requests.map(({ id }) => id).filter((id) => !answer.changed.includes(id));
  if (answer.round) rememberForUndo(answer.round, recordedIds);
  watchProgress();
  if (!answer.changed.length) {
    say(answer.message);
    return true;
  }
  await reload(answer.changed);
  for (const card of cards()) card.classList.toggle("changed", answer.changed.includes(card.id));
  const count = plural(answer.changed.length, "item");
  say(`${answer.message} ${count} changed while you were looking, and got no decision. Please look again.`, true);
  return false;
}

// Undo. Each tab remembers its own decisions; the history page can undo anyone's.

const undoStack = () => JSON.parse(sessionStorage.getItem(undoKey) ?? "[]");

function saveUndoStack(stack) {
  sessionStorage.setItem(undoKey, JSON.stringify(stack));
  one("#undo").disabled = !stack.length;
}

function rememberForUndo(round, ids) {
  saveUndoStack([...undoStack(), { round, ids }]);
}

function undo(round) {
  inTurn(async () => {
    const entry = round ? { round, ids: [] } : undoStack().at(-1);
    if (!entry) return say("There is nothing to undo.");
    saveUndoStack(undoStack().filter((other) => other.round !== entry.round));
    say((await post("undo", { dataset, round: entry.round })).message);
    await reload(entry.ids);
    // A card that the judges had already put away comes back once they have looked again.
    const isBack = entry.ids.some((id) => document.getElementById(id));
    watchProgress(isBack ? null : entry.ids);
  });
}

// Progress of the judging that follows decisions.

let progressTimer;
function watchProgress(reloadWith = null) {
  clearTimeout(progressTimer);
  progressTimer = setTimeout(async () => {
    const status = await fetchPart(`progress?${new URLSearchParams({ dataset })}`, "#progress").catch(() => null);
    if (!status) return;
    one("#progress").replaceWith(status);
    if ("judging" in status.dataset) watchProgress(reloadWith);
    else if (reloadWith && one("#list")) inTurn(() => reload(reloadWith));
  }, POLL_MILLISECONDS);
}

// Sample rows.

async function toggleRows(card) {
  const button = one("[data-do=rows]", card);
  if (!button) return;
  const place = one(".sample", card);
  const isOpen = button.getAttribute("aria-expanded") === "true";
  if (!isOpen && !place.firstElementChild) place.append(await fetchPart(button.dataset.address, "#rows > *"));
  place.hidden = isOpen;
  button.setAttribute("aria-expanded", String(!isOpen));
}

// Browsing a column: values that are ticked stay picked from one search to the next.

const picked = new Map();

function showPicked() {
  const tray = one("#picked");
  if (!tray) return;
  for (const box of all(".pick")) box.checked = picked.has(JSON.parse(box.dataset.subject).value);
  const items = [...picked.keys()].map((value) => Object.assign(document.createElement("li"), { textContent: value }));
  tray.replaceChildren(...items);
  for (const button of all("#merge button")) button.disabled = !picked.size;
}

function pick(box) {
  const subject = JSON.parse(box.dataset.subject);
  if (box.checked) picked.set(subject.value, subject);
  else picked.delete(subject.value);
  one("#merge-form").value = commonestPicked() ?? "";
  showPicked();
}

const commonestPicked = () => [...picked.values()].sort((a, b) => b.cells - a.cells)[0]?.value;

function mergePicked() {
  const subjects = [...picked.values()];
  const typed = one("#merge-form").value;
  // An input drops line breaks, so a value that was not edited is taken from the list.
  const form = typed === commonestPicked().replace(/[\r\n]/g, "") ? commonestPicked() : typed;
  const { column, seen } = subjects[0];
  const merge = { type: "merge", id: "merge", column, seen, form, values: subjects.map(({ value }) => value) };
  inTurn(async () => {
    const isRecorded = await send([merge]);
    clearPicked();
    if (isRecorded) await reloadNowAndWhenJudged();
  });
}

function clearPicked() {
  picked.clear();
  one("#merge-form").value = "";
  showPicked();
}

function decideWord(form) {
  const word = { ...JSON.parse(form.dataset.subject), word: form.elements.word.value.trim(), means: form.elements.means.value };
  inTurn(async () => {
    if (!(await send([word]))) return;
    form.reset();
    await reloadNowAndWhenJudged();
  });
}

async function reloadNowAndWhenJudged() {
  await reload();
  watchProgress([]);
}

let searchTimer;
function search(input) {
  clearTimeout(searchTimer);
  searchTimer = setTimeout(() => {
    const address = new URL(location.href);
    address.searchParams.set("q", input.value);
    address.searchParams.delete("page");
    history.replaceState(null, "", address);
    inTurn(reload);
  }, SEARCH_DELAY_MILLISECONDS);
}

// Buttons and keys.

const ACTIONS = {
  accept: (card) => card && decideCards([card], "accept"),
  reject: (card) => card && decideCards([card], "reject"),
  "accept-page": () => decideCards(cards(), "accept"),
  rows: (card) => card && inTurn(() => toggleRows(card)),
  edit: (card) => card && one(".new-value", card).select(),
  next: (card) => focusCard(cards()[cards().indexOf(card) + 1]),
  previous: (card) => focusCard(cards()[Math.max(cards().indexOf(card) - 1, 0)]),
  undo: (_, button) => undo(Number(button?.dataset.round)),
  search: () => one("#search")?.focus(),
  "clear-picked": clearPicked,
  "use-as-form": (card, button) => {
    one(".new-value", card).value = button.textContent;
    focusCard(card);
  },
};
const KEYS = { a: "accept", r: "reject", A: "accept-page", s: "rows", e: "edit", j: "next", k: "previous", u: "undo", "/": "search" };

document.addEventListener("click", (event) => {
  const button = event.target.closest("[data-do]");
  if (button) ACTIONS[button.dataset.do](button.closest(".card"), button);
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || !dataset) return;
  const card = event.target.closest(".card");
  if (event.target.matches("input:not([type=checkbox]), select")) {
    if (card && event.key === "Enter") ACTIONS.accept(card);
    if (card && event.key === "Escape") focusCard(card);
    return;
  }
  const action = KEYS[event.key];
  // A key that is held down must not decide card after card.
  if (event.repeat && action !== "next" && action !== "previous") return;
  if (action) {
    event.preventDefault();
    ACTIONS[action](card);
  } else if (card && /^[1-9]$/.test(event.key)) {
    all(".belongs", card)[Number(event.key) - 1]?.click();
  }
});

document.addEventListener("input", ({ target }) => {
  if (target.id === "search") search(target);
  if (target.matches(".pick")) pick(target);
  if (target.id === "word-text") search(Object.assign(one("#search"), { value: target.value }));
});

document.addEventListener("submit", (event) => {
  const form = event.target;
  const handlers = {
    merge: mergePicked,
    word: () => decideWord(form),
    reviewer: () => inTurn(async () => say((await post("name", { name: form.elements.name.value })).message)),
  };
  if (!handlers[form.id]) return;
  event.preventDefault();
  handlers[form.id]();
});

// The server cannot know what an input makes of a value with a line break, so the first text is noted here.
function noteInitialValues() {
  for (const input of all(".new-value:not([data-initial])")) input.dataset.initial = input.value;
}

new MutationObserver(noteInitialValues).observe(one("main"), { childList: true, subtree: true });
noteInitialValues();
if (dataset) {
  saveUndoStack(undoStack());
  showPicked();
  cards()[0]?.focus({ preventScroll: true });
  if ("judging" in one("#progress").dataset) watchProgress();
}
