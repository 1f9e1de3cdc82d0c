import { main } from '../../sample/dist/generated/index.js';

export const Task = main.tasks.TaskMessage;
export const Broadcast = main.MyMessage;
export const GROUPS = ['billing', 'audit'];
export const QUEUES = ['task', ...GROUPS];
